package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	neturl "net/url"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/publisher"
)

// connection holds the NATS CLI's flags. Their environment variables are read
// late, so that --help shows no secret as a default.
type connection struct {
	server, creds, nkey, user, password, token, cert, key, ca, inbox string
	tlsFirst                                                         bool
}

func connectionFlags(cmd *cobra.Command) *connection {
	c, f := new(connection), cmd.Flags()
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
	if url := c.named(); url != "" {
		return url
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
	url := c.url(a.dir)
	conn, err := nats.Connect(url, append(options, extra...)...)
	return conn, dialError(url, err)
}

func dialError(url string, err error) error {
	var malformed *neturl.Error
	switch {
	case err == nil:
		return nil
	case errors.As(err, &malformed):
		return usagef("--server is not a URL such as %s", nats.DefaultURL) // the parser's message may quote a password
	case errors.Is(err, nats.ErrAuthorization):
		return fmt.Errorf("the broker at %s refused the credentials; see --user, --creds and --tlscert", redact(url))
	}
	return fmt.Errorf("%w: no broker at %s (%s); start one with 'vouch up', or name one with --server", client.ErrUnreachable, redact(url), redact(err.Error()))
}

// trust reads and checks the trust file.
func (a *app) trust() ([]byte, *events.Dictionary, error) {
	path := cmp.Or(a.trustPath, filepath.Join(a.dir, publisher.TrustFile))
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, usagef("there is no trust file %s; make a dictionary with 'vouch up' or 'vouch init', or pass the publisher's with --trust", path)
	}
	if err != nil {
		return nil, nil, usage(err)
	}
	dictionary, err := events.ParseTrust(data)
	if err != nil {
		return nil, nil, usagef("%s: %w; get the file again from the publisher", path, err)
	}
	return data, dictionary, nil
}

// A session is the flags of a command that uses a client.
type session struct {
	*connection
	config  client.Config
	keyPath string // of the key that signs writes, if any
	keyName string // in DIR, of the default for that

	isStatus bool // so that an error does not advise running it
}

func readFlags(cmd *cobra.Command) *session {
	s, f := &session{connection: connectionFlags(cmd)}, cmd.Flags()
	f.DurationVar(&s.config.MaxAge, "max-age", 0, "refuse answers issued longer ago than this")
	f.StringVar(&s.config.Mirror, "mirror", "", "ask only the mirror with this name")
	f.DurationVar(&s.config.Timeout, "timeout", 5*time.Second, "how long to wait for an answer that verifies")
	return s
}

func writeFlags(cmd *cobra.Command, patience time.Duration) *session {
	s, f := &session{connection: connectionFlags(cmd), keyName: publisher.WriterKeyFile}, cmd.Flags()
	f.StringVar(&s.keyPath, "writer-key", "", "the key that signs the write (default DIR/writer.key)")
	f.DurationVar(&s.config.WriteTimeout, "timeout", patience, "how long to wait for a silent publisher")
	return s
}

// withClient connects, and calls use with a client.
func (a *app) withClient(s *session, use func(*client.Client) error) (err error) {
	config := s.config
	switch {
	case config.Timeout < 0 || config.WriteTimeout < 0 || config.MaxAge < 0:
		return usagef("--timeout and --max-age cannot be negative")
	case config.Mirror != "" && events.CheckName(config.Mirror) != nil:
		return usagef("--mirror: %w", events.CheckName(config.Mirror))
	}
	if config.Trust, _, err = a.trust(); err != nil {
		return err
	}
	if s.keyName != "" {
		path := cmp.Or(s.keyPath, filepath.Join(a.dir, s.keyName))
		if config.WriterKey, err = os.ReadFile(path); err != nil {
			return usagef("%w; this command needs a %s to sign with", err, s.keyName)
		}
		if _, err := events.ParseSigningKey(config.WriterKey); err != nil {
			return usagef("%s is %w; restore it from a backup", path, err)
		}
	}
	if info, err := os.Stat(a.dir); err == nil && info.IsDir() {
		config.StateDir = a.dir
	}
	if config.Conn, err = a.dial(s.connection); err != nil {
		return err
	}
	defer config.Conn.Close()
	s.config.Conn = config.Conn
	c, err := client.New(config)
	if err != nil {
		return err
	}
	switch err = use(c); {
	case errors.Is(err, client.ErrRolledBack):
		err = fmt.Errorf("%w\nafter a large write an honest mirror takes time to catch up; a longer --timeout waits for it", err)
	case errors.Is(err, client.ErrUnreachable) && !s.isStatus:
		err = fmt.Errorf("%w\n'vouch status' shows what is running", err)
	}
	if failure := c.Close(); failure != nil {
		a.note("vouch: %v", failure)
	}
	return err
}
