package deploy

import (
	"fmt"
	"net"

	"github.com/nats-io/nats-server/v2/server"
)

// checkExposure reports a port beyond loopback through which anyone could reach
// the streams.
func checkExposure(o *server.Options) error {
	operator := len(o.TrustedOperators) > 0 || len(o.TrustedKeys) > 0
	clients := o.NoAuthUser == "" &&
		(operator || len(o.Users) > 0 || len(o.Nkeys) > 0 || o.Username != "" || o.Authorization != "" || o.TLSVerify)
	for _, port := range []struct {
		kind, host    string
		number        int
		authenticated bool
	}{
		{"clients", o.Host, o.Port, clients},
		{"cluster routes", o.Cluster.Host, o.Cluster.Port, o.Cluster.Username != "" || o.Cluster.TLSConfig != nil},
		{"gateways", o.Gateway.Host, o.Gateway.Port, o.Gateway.Username != "" || o.Gateway.TLSConfig != nil},
		{"leaf nodes", o.LeafNode.Host, o.LeafNode.Port, clients || o.LeafNode.Username != "" || len(o.LeafNode.Users) > 0 || o.LeafNode.Nkey != ""},
		{"WebSocket clients", o.Websocket.Host, o.Websocket.Port, o.Websocket.NoAuthUser == "" && (clients || o.Websocket.Username != "" || o.Websocket.Token != "")},
		{"MQTT clients", o.MQTT.Host, o.MQTT.Port, o.MQTT.NoAuthUser == "" && (clients || o.MQTT.Username != "" || o.MQTT.Token != "")},
	} {
		if port.number != 0 && !port.authenticated && port.host != "localhost" && !net.ParseIP(port.host).IsLoopback() {
			return fmt.Errorf("it would take %s on %q, beyond loopback, without authentication", port.kind, port.host)
		}
	}
	return nil
}
