package wstest

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// patience bounds every wait. It is long because a busy machine is no failure.
const patience = time.Minute

// NoAnswer, as a server's Status, closes each connection without an HTTP response.
const NoAnswer = -1

// A Server stops when its test ends.
type Server struct {
	URL string // ws:// and the address
	// Status, unless 0, is the HTTP status with which connections are refused.
	Status atomic.Int32

	t     testing.TB
	peers chan *Peer
}

// Start starts a server that offers compression.
func Start(t testing.TB) *Server {
	s := &Server{t: t, peers: make(chan *Peer)}
	server := httptest.NewServer(http.HandlerFunc(s.serve))
	t.Cleanup(server.Close)
	s.URL = "ws" + strings.TrimPrefix(server.URL, "http")
	return s
}

func (s *Server) serve(w http.ResponseWriter, request *http.Request) {
	status := int(s.Status.Load())
	if status == NoAnswer {
		panic(http.ErrAbortHandler)
	}
	if status != 0 {
		w.WriteHeader(status)
		return
	}
	peer := &Peer{Request: request, t: s.t}
	var err error
	peer.Conn, err = websocket.Accept(hijackRecorder{w, peer}, request, &websocket.AcceptOptions{
		CompressionMode: websocket.CompressionNoContextTakeover,
		OnPingReceived: func(context.Context, []byte) bool {
			peer.Pings.Add(1)
			return true
		},
	})
	if err != nil {
		return
	}
	defer func() { _ = peer.Conn.CloseNow() }()
	select {
	case s.peers <- peer:
		<-s.t.Context().Done()
	case <-s.t.Context().Done():
	}
}

// A hijackRecorder gives a peer the TCP connection under its WebSocket.
type hijackRecorder struct {
	http.ResponseWriter
	peer *Peer
}

func (h hijackRecorder) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	h.peer.tcp, _ = conn.(*net.TCPConn)
	return conn, buffers, err
}

// Accept waits for the next connection.
func (s *Server) Accept() *Peer {
	s.t.Helper()
	select {
	case peer := <-s.peers:
		return peer
	case <-time.After(patience):
		s.t.Fatal("no client connected")
		return nil
	}
}

// A Peer is the server's end of one connection. It answers pings only while it reads.
type Peer struct {
	Conn    *websocket.Conn
	Request *http.Request
	Pings   atomic.Int32

	t   testing.TB
	tcp *net.TCPConn
}

// Expect requires that these are the next messages from the client.
func (p *Peer) Expect(messages ...string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	for _, want := range messages {
		if _, got, err := p.Conn.Read(ctx); err != nil || string(got) != want {
			p.t.Fatalf("the client sent %q, %v; want %q", got, err, want)
		}
	}
}

// Send sends each text as one message.
func (p *Peer) Send(messages ...string) {
	p.t.Helper()
	for _, message := range messages {
		p.must(p.Conn.Write(p.t.Context(), websocket.MessageText, []byte(message)))
	}
}

// SendRaw sends bytes with no framing.
func (p *Peer) SendRaw(frames string) {
	p.t.Helper()
	_, err := p.tcp.Write([]byte(frames))
	p.must(err)
}

// HangUp ends the TCP stream after what has been sent, with no closing handshake.
func (p *Peer) HangUp() {
	p.t.Helper()
	p.must(p.tcp.CloseWrite())
}

func (p *Peer) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}
