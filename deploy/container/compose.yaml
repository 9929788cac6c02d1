# A broker, a publisher and a mirror, each with only its own credentials.
# docs/operations.md shows how to fill the folder that VOUCH_SECRETS names.
name: vouch

x-vouch: &vouch
  image: vouch
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-connection: &connection
  NATS_URL: tls://broker:4222
  NATS_CA: /run/secrets/ca

services:
  broker:
    <<: *vouch
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    command: [broker, --config, /etc/vouch/nats/single.conf]
    env_file: ${VOUCH_SECRETS:?}/passwords.env
    environment:
      VOUCH_LISTEN: 0.0.0.0:4222
      VOUCH_TLS_CERT: /run/secrets/certificate
      VOUCH_TLS_KEY: /run/secrets/key
    secrets: [certificate, key]
    volumes: ["broker:/data"]
    ports: ["127.0.0.1:4222:4222"]

  publisher:
    <<: *vouch
    command: [publisher, --http, ":9101"]
    environment:
      <<: *connection
      NATS_USER: publisher
      NATS_PASSWORD: ${VOUCH_PUBLISHER_PASSWORD:?}
    secrets: [ca]
    volumes: ["publisher:/data", "trust:/trust"]
    ports: ["127.0.0.1:9101:9101"]

  mirror:
    <<: *vouch
    command: [mirror, --name, m1, --trust, /trust/trust.json, --inbox-prefix, _INBOX.mirror, --http, ":9102"]
    environment:
      <<: *connection
      NATS_USER: mirror
      NATS_PASSWORD: ${VOUCH_MIRROR_PASSWORD:?}
    secrets: [ca]
    volumes: ["mirror:/data", "trust:/trust:ro"]
    ports: ["127.0.0.1:9102:9102"]

secrets:
  ca:
    file: ${VOUCH_SECRETS:?}/ca.pem
  certificate:
    file: ${VOUCH_SECRETS:?}/broker.pem
  key:
    file: ${VOUCH_SECRETS:?}/broker.key

volumes:
  broker:
  publisher:
  mirror:
  trust:
