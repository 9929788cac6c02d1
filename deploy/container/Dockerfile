# From the top of the repository: docker build -f deploy/container/Dockerfile -t vouch .

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/vouch ./cmd/vouch && mkdir /out/empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/vouch /vouch
# A new volume takes its owner from the folder that it covers.
COPY --from=build --chown=65532:65532 /out/empty /data
COPY --from=build --chown=65532:65532 /out/empty /trust
COPY deploy/nats /etc/vouch/nats
USER 65532:65532
ENV VOUCH_DIR=/data
ENTRYPOINT ["/vouch"]
CMD ["--help"]
