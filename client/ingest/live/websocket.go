package live

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/coder/websocket"

	"github.com/vouch/vouch/client/ingest"
)

// WebSocketConfig says which WebSocket to read. Only URL is required.
type WebSocketConfig struct {
	// URL starts with ws:// or wss://. A user name and password in it are sent as
	// HTTP basic authentication.
	URL string
	// Send holds the texts to send, in order, each time a connection is made.
	Send []string
	// IdleTimeout is how long a server may send no message before it is dialled again,
	// even though it answers pings: one minute by default.
	IdleTimeout time.Duration
	// PingInterval is how long a server may be silent before it is pinged, and then how
	// long it has to answer: 10 s by default.
	PingInterval time.Duration
	// Transport makes the connections: [http.DefaultTransport] by default.
	Transport http.RoundTripper
}

const (
	// handshakeTimeout bounds connecting and sending the subscription texts.
	handshakeTimeout = 20 * time.Second
	// maxDiscarded bounds how much of a message that is too large is read, in order to
	// reach the next. Beyond it, the connection is made anew.
	maxDiscarded = 64 << 20
)

// WebSocket returns a source that reads a WebSocket's messages. It does not use the
// network. A bad configuration is refused with an [*ingest.Error].
func WebSocket(c WebSocketConfig) (*Source, error) {
	// The parser's error is not shown, because it quotes the URL.
	u, err := url.Parse(c.URL)
	if err != nil || u.Scheme != "ws" && u.Scheme != "wss" || u.Hostname() == "" {
		return nil, &ingest.Error{Cause: "the URL is not of the form ws://host/path or wss://host/path", Hint: "percent-encode any special character in a password"}
	}
	if c.IdleTimeout < 0 {
		return nil, &ingest.Error{Cause: "live.WebSocketConfig.IdleTimeout cannot be negative"}
	}
	if c.PingInterval < 0 {
		return nil, &ingest.Error{Cause: "the interval between pings cannot be negative"}
	}
	c.Send = slices.Clone(c.Send)
	c.IdleTimeout = cmp.Or(c.IdleTimeout, time.Minute)
	c.PingInterval = cmp.Or(c.PingInterval, 10*time.Second)
	if c.Transport == nil {
		c.Transport = http.DefaultTransport
	}
	d := &dialer{WebSocketConfig: c, secrets: findSecrets(u, c.Send)}
	return &Source{name: u.Scheme + "://" + u.Host, secrets: d.secrets, connect: d.connect}, nil
}

type dialer struct {
	WebSocketConfig
	secrets secrets
}

func (d *dialer) connect(ctx context.Context, report reporter) (connection, error) {
	handshake, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	httpClient := &http.Client{
		Transport: strictTransport{d.Transport},
		// A redirect would take the tokens to a server that the user did not name.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	options := &websocket.DialOptions{HTTPClient: httpClient, CompressionMode: websocket.CompressionContextTakeover}
	conn, response, err := websocket.Dial(handshake, d.URL, options) //nolint:bodyclose // Dial closes it
	if err != nil {
		return nil, d.explainDialError(response, err)
	}
	conn.SetReadLimit(maxDiscarded)
	for _, text := range d.Send {
		if err := conn.Write(handshake, websocket.MessageText, []byte(text)); err != nil {
			_ = conn.CloseNow()
			return nil, d.secrets.hideInError(err)
		}
	}
	s := &socket{dialer: d, conn: conn, report: report}
	s.alive, s.giveUp = context.WithCancelCause(ctx)
	s.watchdog.Go(s.pingWhenSilent)
	return s, nil
}

// explainDialError leaves out the URL, and marks the failures that are refusals.
func (d *dialer) explainDialError(response *http.Response, err error) error {
	if response != nil && response.StatusCode != http.StatusSwitchingProtocols {
		code := response.StatusCode
		err = fmt.Errorf("the server answered with HTTP status %d %s", code, http.StatusText(code))
		if code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests {
			return err
		}
		return refusal{fmt.Errorf("%w; check the URL and its credentials", err)}
	}
	var withURL *url.Error
	if errors.As(err, &withURL) {
		err = withURL.Err
	}
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		return refusal{d.secrets.hideInError(err)}
	}
	return d.secrets.hideInError(err)
}

var errHungUp = errors.New("the server hung up")

// A strictTransport makes connections whose end is an error of its own. The WebSocket
// library takes io.EOF in the middle of a message for that message's end, and would
// deliver "19" of "194.25" as if it were whole.
type strictTransport struct{ http.RoundTripper }

func (t strictTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.RoundTripper.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if stream, ok := response.Body.(io.ReadWriteCloser); ok {
		response.Body = strictStream{stream}
	}
	return response, nil
}

type strictStream struct{ io.ReadWriteCloser }

func (s strictStream) Read(p []byte) (int, error) {
	n, err := s.ReadWriteCloser.Read(p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errHungUp
	}
	return n, err
}
