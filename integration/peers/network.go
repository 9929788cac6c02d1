package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/bus"
)

var pipeline = section{title: "updates through NATS to a mirror, 12,000 keys, synced files", measure: (*measurer).pipeline, figures: []figure{
	{name: "pipeline_vs_kv", what: "against NATS KV; it counts only if the lag is met too", least: lowerBounds{ifma: 2, adx: 2}},
	{name: "pipeline_lag_max_s", what: "the longest from an acknowledgement to a verified read", most: 1},
	{name: "pipeline_per_s", what: "ours, every key in each epoch"},
	{name: "pipeline_kv_per_s", what: "KV puts, 64 at a time"},
	{name: "pipeline_per_core", what: "ours, per second of processor time: writer, broker, publisher and mirror"},
	{name: "pipeline_kv_per_core", what: "KV puts, the same: writer and broker"},
}}

var answers = section{title: "answers over NATS, witnesses cached, 64 at a time", measure: (*measurer).answers, figures: []figure{
	{name: "answers_vs_echo", what: "a mirror against an echo", least: lowerBounds{ifma: 0.6, adx: 0.6}},
	{name: "answers_per_s", what: "a mirror"},
	{name: "answers_echo_per_s", what: "an echo of the same size"},
	{name: "answer_bytes", what: "the size of a reply"},
}}

var latency = section{title: "from a put to a verified read of it, 12,000 keys", measure: (*measurer).latency, figures: []figure{
	{name: "latency_median_ms", what: "at 100 puts a second"},
	{name: "latency_p99_ms", what: "the 99th percentile of those"},
	{name: "latency_idle_median_ms", what: "a lone put"},
}}

const inFlight = 64

// saturate returns a trial that keeps 64 requests under way for one round. It numbers
// them on from one round to the next.
func (m *measurer) saturate(ctx context.Context, request func(ctx context.Context, n int) error) bench.Trial {
	var sent atomic.Int64
	return func() (float64, error) {
		group, ctx := errgroup.WithContext(ctx)
		before := sent.Load()
		began := time.Now()
		for range inFlight {
			group.Go(func() error {
				for {
					if err := request(ctx, int(sent.Add(1))); err != nil || time.Since(began) >= m.roundTime {
						return err
					}
				}
			})
		}
		err := group.Wait()
		return time.Since(began).Seconds() / float64(sent.Load()-before), err
	}
}

// readBack returns once the mirror has proven the write's key. The client accepts no
// epoch before the last one that it was acknowledged.
func (d *deployment) readBack(ctx context.Context, w tree.Write, epoch uint64) error {
	result, err := d.client.Get(ctx, w.Key)
	if err == nil && (result.Epoch < epoch || result.Epoch == epoch && string(result.Value) != w.Value) {
		return fmt.Errorf("epoch %d does not show what was put in epoch %d", result.Epoch, epoch)
	}
	return err
}

// pipeline puts both sides on one broker, which syncs every write to its files. Ours
// also syncs the publisher's journal, and keeps the mirror's state file.
//
// One writer changes every key once per write, and waits for the acknowledgement. So
// no epoch has repeats to merge, and only what the publisher reports as changed counts.
// A round's clock stops when the mirror has recomputed the last epoch and proven a key.
func (m *measurer) pipeline(ctx context.Context) (results, error) {
	return m.withStack(ctx, func(ctx context.Context, d *deployment, work *bench.Workload) (results, error) {
		var lags []float64
		var ourCost, theirCost cpuCost
		ours := func() (float64, error) {
			epochs := make([][]tree.Write, max(1, m.roundTime/(200*time.Millisecond)))
			for i := range epochs {
				epochs[i] = work.Writes(m.usual)
			}
			lag := make([]float64, len(epochs))
			changed := 0
			began := time.Now()
			var reading errgroup.Group
			for i, writes := range epochs {
				commit, err := d.client.Write(ctx, asWrite(writes))
				acknowledged := time.Now()
				reading.Go(func() error {
					if err != nil {
						return err
					}
					defer func() { lag[i] = time.Since(acknowledged).Seconds() }()
					return d.readBack(ctx, writes[0], commit.Epoch)
				})
				changed += commit.Changed
				if err != nil {
					break
				}
			}
			err := reading.Wait()
			lags = append(lags, lag...)
			ourCost.operations.Add(int64(changed))
			return time.Since(began).Seconds() / float64(changed), err
		}
		theirs, err := m.kvPuts(ctx, d, work, &theirCost)
		if err != nil {
			return nil, err
		}
		times, err := bench.Plan{Least: m.rounds}.Medians(ctx, ourCost.count(ours), theirCost.count(theirs))
		if err != nil {
			return nil, err
		}
		return results{
			"pipeline_vs_kv":       times[1] / times[0],
			"pipeline_per_s":       1 / times[0],
			"pipeline_kv_per_s":    1 / times[1],
			"pipeline_per_core":    ourCost.perSecond(),
			"pipeline_kv_per_core": theirCost.perSecond(),
			"pipeline_lag_max_s":   slices.Max(lags),
		}, nil
	})
}

// A cpuCost sums the operations of a trial's rounds, and the processor time that the
// whole process used during them.
type cpuCost struct {
	operations atomic.Int64 // which the trial counts itself
	used       time.Duration
}

func (c *cpuCost) count(trial bench.Trial) bench.Trial {
	return func() (float64, error) {
		before, beforeErr := cpuTime()
		seconds, err := trial()
		after, afterErr := cpuTime()
		c.used += after - before
		return seconds, errors.Join(beforeErr, err, afterErr)
	}
}

func (c *cpuCost) perSecond() float64 { return float64(c.operations.Load()) / c.used.Seconds() }

// kvPuts returns a trial of acknowledged puts to a bucket with the default settings.
// Every put counts, and nothing watches the bucket.
func (m *measurer) kvPuts(ctx context.Context, d *deployment, work *bench.Workload, cost *cpuCost) (bench.Trial, error) {
	conn, err := d.dial()
	if err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn)
	if err != nil {
		return nil, err
	}
	bucket, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "peer", Storage: jetstream.FileStorage})
	changes := asWrite(work.Writes(m.usual)).Changes
	return m.saturate(ctx, func(ctx context.Context, n int) error {
		c := changes[n%len(changes)]
		cost.operations.Add(1)
		_, err := bucket.Put(ctx, c.Key, c.Value)
		return err
	}), err
}

// answers sends the same queries from the same code to a mirror and to a plain
// subscriber, which has its own connection and replies with one stored answer. The
// requester decodes each reply, but does not verify it: this measures the mirror.
func (m *measurer) answers(ctx context.Context) (results, error) {
	return m.withStack(ctx, func(ctx context.Context, d *deployment, work *bench.Workload) (results, error) {
		requester, err := d.dial()
		if err != nil {
			return nil, err
		}
		var queries [][]byte
		for _, key := range work.Keys(1000) {
			queries = append(queries, (&events.Query{Question: proof.Question{Keys: []string{key}}}).Encode())
		}
		ask := func(ctx context.Context, subject string, n int) ([]byte, error) {
			message, err := requester.RequestWithContext(ctx, subject, queries[n%len(queries)])
			if err != nil {
				return nil, err
			}
			reply, err := events.ParseReply(message.Data)
			if err == nil && reply.Status != events.Answered {
				err = fmt.Errorf("the mirror says %s: %s", reply.Status, reply.Reason)
			}
			return message.Data, err
		}
		mirror := d.dictionary.Subject(events.SubjectQuery)
		echo := d.dictionary.Subject("reply")
		var stored []byte
		for n := range queries { // which fills the mirror's cache
			if stored, err = ask(ctx, mirror, n); err != nil {
				return nil, err
			}
		}
		responder, err := d.dial()
		if err != nil {
			return nil, err
		}
		// A failure to respond shows as the requester's time-out.
		if _, err := responder.Subscribe(echo, func(m *nats.Msg) { _ = m.Respond(stored) }); err != nil {
			return nil, err
		}
		if err := responder.Flush(); err != nil {
			return nil, err
		}
		asking := func(subject string) bench.Trial {
			return m.saturate(ctx, func(ctx context.Context, n int) error {
				_, err := ask(ctx, subject, n)
				return err
			})
		}
		times, err := bench.Plan{Least: m.rounds}.Medians(ctx, asking(mirror), asking(echo))
		if err != nil {
			return nil, err
		}
		return results{"answers_vs_echo": times[1] / times[0], "answers_per_s": 1 / times[0], "answers_echo_per_s": 1 / times[1],
			"answer_bytes": float64(len(stored))}, nil
	})
}

// latency times each put from when it was due until a client has verified it. Puts
// leave on a fixed schedule whatever becomes of earlier ones, so a stall shows in full.
func (m *measurer) latency(ctx context.Context) (results, error) {
	return m.withStack(ctx, func(ctx context.Context, d *deployment, work *bench.Workload) (results, error) {
		sample := func(puts int, apart time.Duration) ([]float64, error) {
			writes := work.Writes(puts)
			millis := make([]float64, len(writes))
			start := time.Now()
			var group errgroup.Group
			for i, w := range writes {
				due := start.Add(time.Duration(i+1) * apart)
				if !bus.Sleep(ctx, time.Until(due)) {
					break
				}
				group.Go(func() error {
					commit, err := d.client.Put(ctx, w.Key, []byte(w.Value))
					if err == nil {
						err = d.readBack(ctx, w, commit.Epoch)
					}
					millis[i] = 1e3 * time.Since(due).Seconds()
					return err
				})
			}
			if err := group.Wait(); err != nil {
				return nil, err
			}
			return millis, ctx.Err()
		}
		const apart = 10 * time.Millisecond
		busy, err := sample(2*m.rounds*int(m.roundTime/apart), apart)
		if err != nil {
			return nil, err
		}
		idle, err := sample(2*m.rounds+1, m.roundTime/4)
		if err != nil {
			return nil, err
		}
		return results{"latency_median_ms": bench.Quantile(busy, 0.5), "latency_p99_ms": bench.Quantile(busy, 0.99),
			"latency_idle_median_ms": bench.Quantile(idle, 0.5)}, nil
	})
}
