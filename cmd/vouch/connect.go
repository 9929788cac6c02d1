package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/bus"
)

// connection holds the NATS CLI's flags. Their environment variables are read
// late, so that --help shows no secret as a default.
type connection struct {
	server, creds, nkey, user, password, token, cert, key, ca, inbox string
	tlsFirst                                                         bool
}

func connectionFlags(cmd *cobra.Command) *connection {
	c := new(connection)
	f := cmd.Flags()
	f.StringVarP(&c.server, "server", "s", "", "NATS URLs ($NATS_URL; default: the broker running on DIR, else "+nats.DefaultURL+")")
	f.StringVar(&c.creds, "creds", "", "NATS credentials file ($NATS_CREDS)")
	f.StringVar(&c.nkey, "nkey", "", "NATS NKEY seed file ($NATS_NKEY)")
	f.StringVar(&c.user, "user", "", "NATS user name ($NATS_USER)")
	f.StringVar(&c.password, "password", "", "NATS password ($NATS_PASSWORD)")
	f.StringVar(&c.token, "token", "", "NATS token ($NATS_TOKEN)")
	f.StringVar(&c.cert, "tlscert", "", "TLS certificate file ($NATS_CERT)")
	f.StringVar(&c.key, "tlskey", "", "TLS private key file ($NATS_KEY)")
	f.StringVar(&c.ca, "tlsca", "", "TLS certificate authority file ($NATS_CA)")
	f.BoolVar(&c.tlsFirst, "tlsfirst", false, "start TLS before the server's greeting")
	f.StringVar(&c.inbox, "inbox-prefix", "", "prefix of reply subjects")
	return c
}

// named returns the server that the user chose, if any.
func (c *connection) named() string { return cmp.Or(c.server, os.Getenv("NATS_URL")) }

func (c *connection) url(dir string) string {
	if address := c.named(); address != "" {
		return address
	}
	return cmp.Or(deploy.BrokerURL(dir), nats.DefaultURL)
}

func (c *connection) options() ([]nats.Option, error) {
	or := func(flag, variable string) string { return cmp.Or(flag, os.Getenv(variable)) }
	options := append(bus.ReconnectOptions(), nats.Name("vouch"))
	if creds := or(c.creds, "NATS_CREDS"); creds != "" {
		options = append(options, nats.UserCredentials(creds))
	}
	if seed := or(c.nkey, "NATS_NKEY"); seed != "" {
		option, err := nats.NkeyOptionFromSeed(seed)
		if err != nil {
			return nil, usagef("--nkey: %w", err)
		}
		options = append(options, option)
	}
	if user := or(c.user, "NATS_USER"); user != "" {
		options = append(options, nats.UserInfo(user, or(c.password, "NATS_PASSWORD")))
	}
	if token := or(c.token, "NATS_TOKEN"); token != "" {
		options = append(options, nats.Token(token))
	}
	if cert, key := or(c.cert, "NATS_CERT"), or(c.key, "NATS_KEY"); cert != "" || key != "" {
		options = append(options, nats.ClientCert(cert, key))
	}
	if ca := or(c.ca, "NATS_CA"); ca != "" {
		options = append(options, nats.RootCAs(ca))
	}
	if c.tlsFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	if c.inbox != "" {
		options = append(options, nats.CustomInboxPrefix(c.inbox))
	}
	trial := nats.GetDefaultOptions()
	for _, option := range options {
		if err := option(&trial); err != nil {
			return nil, usage(err)
		}
	}
	return options, nil
}

var userInfo = regexp.MustCompile(`[^\s"/,]*@`)

// redact takes passwords and tokens out of the URLs in a text.
func redact(text string) string { return userInfo.ReplaceAllString(text, "") }

func (a *app) dial(c *connection, extra ...nats.Option) (*nats.Conn, error) {
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	options = append(options, nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { a.note("vouch: %v", err) }))
	address := c.url(a.dir)
	conn, err := nats.Connect(address, append(options, extra...)...)
	return conn, dialError(address, err)
}

func dialError(address string, err error) error {
	var malformed *url.Error
	switch {
	case err == nil:
		return nil
	case errors.As(err, &malformed):
		return usagef("--server is not a URL such as %s", nats.DefaultURL) // the parser's message may quote a password
	case errors.Is(err, nats.ErrAuthorization):
		return fmt.Errorf("the broker at %s refused the credentials; see --user, --creds and --tlscert", redact(address))
	}
	return fmt.Errorf("%w: no broker at %s (%s); start one with 'vouch up', or name one with --server", client.ErrUnreachable, redact(address), redact(err.Error()))
}
