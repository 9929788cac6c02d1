package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// connection holds the flags that vouch shares with the NATS command line.
type connection struct {
	context                            string
	server, inbox                      string
	user, password, token, creds, nkey string
	cert, key, ca                      string
	tlsFirst                           bool
	jetStream                          eventlog.JetStreamOptions
}

func connectionFlags(cmd *cobra.Command) *connection {
	c := new(connection)
	f := cmd.Flags()
	f.StringVar(&c.context, "context", "", "take the other NATS settings from this context of the NATS command line ($NATS_CONTEXT)")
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
	f.StringVar(&c.jetStream.Domain, "js-domain", "", "the JetStream domain that holds the log, if it is across a leaf node's link")
	f.StringVar(&c.jetStream.APIPrefix, "js-api-prefix", "", "the subject under which JetStream's API is imported from another account")
	return c
}

// resolve fills in what the flags leave out: from the environment, or else from the
// context. The environment is not the flags' default, or --help would show secrets.
func (c *connection) resolve() error {
	saved, err := loadContext(cmp.Or(c.context, os.Getenv("NATS_CONTEXT")))
	if err != nil {
		return err
	}
	c.server = cmp.Or(c.server, os.Getenv("NATS_URL"), saved.URL)
	c.user = cmp.Or(c.user, os.Getenv("NATS_USER"), saved.User)
	c.password = cmp.Or(c.password, os.Getenv("NATS_PASSWORD"), saved.Password)
	c.token = cmp.Or(c.token, os.Getenv("NATS_TOKEN"), saved.Token)
	c.creds = cmp.Or(c.creds, os.Getenv("NATS_CREDS"), saved.Creds)
	c.nkey = cmp.Or(c.nkey, os.Getenv("NATS_NKEY"), saved.NKey)
	c.cert = cmp.Or(c.cert, os.Getenv("NATS_CERT"), saved.Cert)
	c.key = cmp.Or(c.key, os.Getenv("NATS_KEY"), saved.Key)
	c.ca = cmp.Or(c.ca, os.Getenv("NATS_CA"), saved.CA)
	c.tlsFirst = c.tlsFirst || saved.TLSFirst
	c.inbox = cmp.Or(c.inbox, saved.InboxPrefix)
	// These two are two ways to say one thing, so a flag for either overrides both.
	c.jetStream = cmp.Or(c.jetStream, eventlog.JetStreamOptions{Domain: saved.JSDomain, APIPrefix: saved.JSAPIPrefix})
	return usage(c.jetStream.Check())
}

// url returns the broker's address, once the settings are resolved.
func (c *connection) url(dir string) string {
	if c.server != "" {
		return c.server
	}
	return cmp.Or(deploy.BrokerURL(dir), nats.DefaultURL)
}

// options resolves the settings, and checks the files that they name.
func (c *connection) options() ([]nats.Option, error) {
	if err := c.resolve(); err != nil {
		return nil, err
	}
	options := append(bus.ReconnectOptions(), nats.Name("vouch"))
	if c.creds != "" {
		options = append(options, nats.UserCredentials(c.creds))
	}
	if c.nkey != "" {
		option, err := nats.NkeyOptionFromSeed(c.nkey)
		if err != nil {
			return nil, usagef("--nkey: %w", err)
		}
		options = append(options, option)
	}
	if c.user != "" {
		options = append(options, nats.UserInfo(c.user, c.password))
	}
	if c.token != "" {
		options = append(options, nats.Token(c.token))
	}
	if c.cert != "" || c.key != "" {
		options = append(options, nats.ClientCert(c.cert, c.key))
	}
	if c.ca != "" {
		options = append(options, nats.RootCAs(c.ca))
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
	options = append(options, extra...)
	conn, err := nats.Connect(address, options...)
	if errors.Is(err, nats.ErrNoServers) && strings.Contains(address, ",") {
		// Of several brokers, only the last one tried gives its error. So one that
		// is down can hide that the others refused the credentials.
		err = cmp.Or(findLoginError(address, options), err)
	}
	return conn, dialError(address, err)
}

func findLoginError(addresses string, options []nats.Option) error {
	for address := range strings.SplitSeq(addresses, ",") {
		if strings.TrimSpace(address) == "" {
			continue // nats.Connect would take it for the default address
		}
		conn, err := nats.Connect(address, options...)
		conn.Close()
		if bus.IsLoginError(err) {
			return err
		}
	}
	return nil
}

const credentialsAdvice = "see --user and --password, --token, --creds, --nkey and --tlscert"

func dialError(address string, err error) error {
	var malformed *url.Error
	switch {
	case err == nil:
		return nil
	case errors.As(err, &malformed):
		return usagef("--server is not a URL such as %s", nats.DefaultURL) // the parser's message may quote a password
	case bus.IsLoginError(err):
		return fmt.Errorf("the broker at %s refused the credentials (%w); %s", redact(address), err, credentialsAdvice)
	}
	return fmt.Errorf("%w: no broker at %s (%s); start one with 'vouch up', or name one with --server", client.ErrUnreachable, redact(address), redact(err.Error()))
}
