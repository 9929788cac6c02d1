package repair_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
)

// A linkQuality says how a proxy treats what the broker sends. The zero value is a good link.
type linkQuality struct {
	bitsPerSecond int
	// breaksAfter is how many bytes each connection carries before it breaks.
	breaksAfter int
	// pauseAfterGreeting delays whatever follows the PONG that completes a connection.
	pauseAfterGreeting time.Duration
}

// A proxy is a link to a broker on loopback.
type proxy struct {
	address string
	down    atomic.Bool // while set, it refuses new connections
}

func startProxy(t *testing.T, target string, quality linkQuality) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	p := &proxy{address: listener.Addr().String()}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.serve(ctx, near, target, quality) })
		}
	})
	t.Cleanup(func() {
		cancel()
		rig.Must(t, listener.Close())
		running.Wait()
	})
	return p
}

func (p *proxy) serve(ctx context.Context, near net.Conn, target string, quality linkQuality) {
	defer near.Close() //nolint:errcheck // It may be closed already.
	if p.down.Load() {
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	// A small buffer makes the broker feel the slow link, as it would on a real one.
	_ = far.(*net.TCPConn).SetReadBuffer(64 << 10)
	ctx, cancel := context.WithCancel(ctx)
	var copying sync.WaitGroup
	copying.Go(func() {
		defer cancel()
		_, _ = io.Copy(far, near)
	})
	copying.Go(func() {
		defer cancel()
		quality.copy(ctx, near, far)
	})
	<-ctx.Done()
	_ = near.Close()
	_ = far.Close()
	copying.Wait()
}

func (q linkQuality) copy(ctx context.Context, to io.Writer, from io.Reader) {
	buffer := make([]byte, 16<<10)
	greeted := false
	for carried := 0; q.breaksAfter == 0 || carried < q.breaksAfter; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		data := buffer[:n]
		if q.bitsPerSecond > 0 {
			bus.Sleep(ctx, time.Duration(8*n)*time.Second/time.Duration(q.bitsPerSecond))
		}
		if before, after, found := bytes.Cut(data, []byte("PONG\r\n")); found && !greeted {
			greeted = true
			_, _ = to.Write(data[:len(before)+len("PONG\r\n")]) // A failure shows in the next write.
			bus.Sleep(ctx, q.pauseAfterGreeting)
			data = after
		}
		if _, err := to.Write(data); err != nil {
			return
		}
		carried += n
	}
}
