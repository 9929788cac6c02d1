package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// A publisher's or mirror's memory can be measured only in a process of its own. So
// this program starts itself with a role in this variable. The child writes a line once
// it is ready, reports its usage for each line of input, and stops at the end of input.
const roleVariable = "VOUCH_PEERS_ROLE"

type role struct {
	Dir, URL string
	// Mirror is the name of a mirror with a new state file. Without one, the role is the publisher.
	Mirror string
	// History makes the mirror keep all of it.
	History bool
	// Settle, unless 0, is how long to watch the live heap for its lowest.
	Settle time.Duration
	// User, unless nil, makes the child a user of the market instead of a server.
	User *user
}

// usage is what a server has used up to a time.
type usage struct {
	At time.Time
	// These are in bytes. Peak is the most that the Go runtime has held of the system's memory.
	Live, Peak float64
	CPU        time.Duration
	Stages     map[string]stageTotal // of a publisher's epochs
}

type stageTotal struct{ Count, Seconds float64 }

func (r role) usage(peak float64, registry *prometheus.Registry) (usage, error) {
	cpu, cpuErr := cpuTime()
	u := usage{At: time.Now(), Peak: peak, CPU: cpu, Stages: make(map[string]stageTotal)}
	families, err := registry.Gather()
	for _, family := range families {
		stage := strings.TrimSuffix(strings.TrimPrefix(family.GetName(), "vouch_publisher_"), "_seconds")
		if h := family.GetMetric()[0].GetHistogram(); h != nil {
			u.Stages[stage] = stageTotal{float64(h.GetSampleCount()), h.GetSampleSum()}
		}
	}
	// Collections are forced only after the peak has been read.
	if r.Settle > 0 {
		u.Live = r.lowestHeap()
	}
	return u, errors.Join(cpuErr, err)
}

func runRoleIfAsked() {
	text := os.Getenv(roleVariable)
	if text == "" {
		return
	}
	var r role
	err := json.Unmarshal([]byte(text), &r)
	if err == nil {
		err = r.run(os.Stdin, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

type server interface {
	Run(context.Context) error
	Ready() error
}

func (r role) open(conn *nats.Conn, registry *prometheus.Registry) (server, error) {
	if r.Mirror == "" {
		return publisher.New(publisher.Config{Dir: r.Dir, Conn: conn, Metrics: registry})
	}
	trust, err := os.ReadFile(filepath.Join(r.Dir, publisher.TrustFile))
	if err != nil {
		return nil, err
	}
	config := mirror.Config{Trust: trust, Conn: conn, Name: r.Mirror, StateFile: filepath.Join(r.Dir, r.Mirror+".db"), Metrics: registry}
	if r.History {
		config.History = mirror.AllHistory
		config.HistoryDir = historyDir(r.Dir, r.Mirror)
	}
	return mirror.New(config)
}

func (r role) run(in io.Reader, out io.Writer) error {
	ctx, stop := context.WithTimeout(context.Background(), maxWait)
	defer stop()
	if r.User != nil {
		r.User.dir = r.Dir
		r.User.url = r.URL
		return r.User.run(ctx, in, out)
	}
	peak := watchPeak(ctx)
	registry := prometheus.NewRegistry()
	conn, err := nats.Connect(r.URL)
	if err != nil {
		return err
	}
	defer conn.Close()
	s, err := r.open(conn, registry)
	if err != nil {
		return err
	}
	go func() {
		defer stop()
		reports := json.NewEncoder(out)
		if deploy.Await(ctx, s.Ready) != nil || reports.Encode(usage{}) != nil {
			return
		}
		for lines := bufio.NewScanner(in); lines.Scan(); {
			if u, err := r.usage(peak(), registry); err != nil || reports.Encode(u) != nil {
				return
			}
		}
	}()
	return s.Run(ctx)
}

// lowestHeap looks for a while, since a snapshot or state file may still be being written.
func (r role) lowestHeap() float64 {
	lowest := liveHeap()
	for range 4 {
		time.Sleep(r.Settle / 4)
		lowest = min(lowest, liveHeap())
	}
	return lowest
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// watchPeak samples until ctx ends. The runtime is slow to give memory back, so no peak
// falls between two samples.
func watchPeak(ctx context.Context) (peak func() float64) {
	var mu sync.Mutex
	var highest uint64
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	peak = func() float64 {
		mu.Lock()
		defer mu.Unlock()
		metrics.Read(samples)
		highest = max(highest, samples[0].Value.Uint64()-samples[1].Value.Uint64())
		return float64(highest)
	}
	go func() {
		for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
			peak()
		}
	}()
	return peak
}

// A child is a process that runs a role.
type child struct {
	in      io.Writer
	reports *json.Decoder
	stop    func() error
}

// start returns once the role is ready. It is stopped with the deployment at the latest.
func (d *deployment) start(ctx context.Context, r role) (*child, error) {
	r.Dir = d.dir
	r.URL = d.url
	text, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Env = append(os.Environ(), roleVariable+"="+string(text))
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c := &child{in, json.NewDecoder(out), sync.OnceValue(func() error { return errors.Join(in.Close(), cmd.Wait()) })}
	d.atEnd(c.stop)
	return c, c.reports.Decode(new(usage))
}

func (c *child) usage() (u usage, err error) {
	if _, err := io.WriteString(c.in, "\n"); err != nil {
		return u, err
	}
	err = c.reports.Decode(&u)
	return u, err
}
