package deploy

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"slices"

	"github.com/nats-io/nats-server/v2/server"
)

// checkExposure reports a port beyond loopback through which anyone could reach
// the streams or look into the server. The options have their defaults filled in.
func checkExposure(o *server.Options) error {
	ws, mqtt, leaf := &o.Websocket, &o.MQTT, &o.LeafNode
	// A listener with no login of its own falls back on the clients' logins, but
	// not on their certificates.
	clients := login{user: o.Username, password: o.Password, token: o.Authorization, anonymous: o.NoAuthUser}
	leafLogin := clients.closed(o)
	switch {
	case leaf.Username != "":
		leafLogin = leaf.Password != ""
	case leaf.Nkey != "":
		leafLogin = true
	case len(leaf.Users) > 0:
		leafLogin = !slices.ContainsFunc(leaf.Users, lacksPassword)
	}
	wsLogin := login{ws.Username, ws.Password, ws.Token, ws.NoAuthUser}.or(clients).closed(o)
	mqttLogin := login{mqtt.Username, mqtt.Password, mqtt.Token, mqtt.NoAuthUser}.or(clients).closed(o)

	for _, port := range []struct {
		kind, host    string
		number        int
		authenticated bool
	}{
		// This one is always open: by now its 0 means any free port, not none.
		{"clients", o.Host, cmp.Or(o.Port, server.RANDOM_PORT), clients.closed(o) || certified(o.TLSConfig) && !o.AllowNonTLS},
		{"cluster routes", o.Cluster.Host, o.Cluster.Port, o.Cluster.Username != "" && o.Cluster.Password != "" || certified(o.Cluster.TLSConfig)},
		{"gateways", o.Gateway.Host, o.Gateway.Port, o.Gateway.Username != "" && o.Gateway.Password != "" || certified(o.Gateway.TLSConfig)},
		{"leaf nodes", leaf.Host, leaf.Port, leafLogin || certified(leaf.TLSConfig)},
		// Where leaf nodes are taken at all, they can come in by WebSocket too.
		{"WebSocket clients", ws.Host, ws.Port, wsLogin && (leaf.Port == 0 || leafLogin) || certified(ws.TLSConfig)},
		{"MQTT clients", mqtt.Host, mqtt.Port, mqttLogin || certified(mqtt.TLSConfig)},
		// These three have no login at all.
		{"monitoring requests", o.HTTPHost, o.HTTPPort, false},
		{"monitoring requests", o.HTTPHost, o.HTTPSPort, false},
		{"profiling requests", o.Host, o.ProfPort, false},
	} {
		if port.number != 0 && !port.authenticated && port.host != "localhost" && !net.ParseIP(port.host).IsLoopback() {
			return fmt.Errorf("it would take %s on %q, beyond loopback, without authentication", port.kind, port.host)
		}
	}
	return nil
}

// A login is what one listener asks for. anonymous names the user that a
// connection without credentials becomes.
type login struct{ user, password, token, anonymous string }

func (l login) or(fallback login) login {
	if l == (login{}) {
		return fallback
	}
	return l
}

// closed reports whether getting in takes a secret. The cases are in the order in
// which the server tries them.
func (l login) closed(o *server.Options) bool {
	switch {
	case l.anonymous != "":
		return false
	case len(o.TrustedOperators) > 0 || len(o.TrustedKeys) > 0:
		return o.DefaultSentinel == "" // the identity of whoever brings none
	case len(o.Users) > 0 || len(o.Nkeys) > 0:
		return !slices.ContainsFunc(o.Users, lacksPassword)
	}
	return l.token != "" || l.user != "" && l.password != ""
}

func lacksPassword(u *server.User) bool { return u.Password == "" }

// certified reports whether a peer needs a certificate from an authority that the
// configuration names. With none named, any public authority's would do.
func certified(c *tls.Config) bool {
	return c != nil && c.ClientAuth == tls.RequireAndVerifyClientCert && c.ClientCAs != nil
}
