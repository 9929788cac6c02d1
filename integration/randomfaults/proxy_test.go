//go:build unix

package randomfaults_test

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/internal/rig"
)

// A proxy carries connections to the broker until it cuts them, and can slow them down.
type proxy struct {
	listener net.Listener
	// bytesPerSecond limits each connection in each direction, unless it is 0.
	bytesPerSecond atomic.Int64

	mu    sync.Mutex
	conns []net.Conn
}

func newProxy(t *testing.T, target string) *proxy {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	rig.Must(t, err)
	p := &proxy{listener: listener}
	var accepting, carrying sync.WaitGroup
	carry := func(to, from net.Conn) {
		carrying.Go(func() {
			p.copy(to, from)
			_ = to.Close()
		})
	}
	accepting.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			p.mu.Lock()
			p.conns = append(p.conns, near, far)
			p.mu.Unlock()
			carry(near, far)
			carry(far, near)
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		accepting.Wait()
		p.cut()
		carrying.Wait()
	})
	return p
}

func (p *proxy) url() string { return "nats://" + p.listener.Addr().String() }

func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.conns = nil
}

// copy returns when either connection fails.
func (p *proxy) copy(to, from net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if rate := p.bytesPerSecond.Load(); rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}
