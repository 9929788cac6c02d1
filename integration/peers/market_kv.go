package main

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// marketBucket is the NATS KV bucket of the market. Its stream is on the same broker as
// ours, which syncs every write of both.
const marketBucket = "market"

func (u *user) openBucket(ctx context.Context) (jetstream.JetStream, jetstream.KeyValue, error) {
	conn, err := nats.Connect(u.url)
	if err != nil {
		return nil, nil, err
	}
	js, err := jetstream.New(conn)
	if err != nil {
		return nil, nil, err
	}
	bucket, err := js.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: marketBucket, Storage: jetstream.FileStorage})
	return js, bucket, err
}

// prepareKVFeed puts each tick when it is due, without waiting for earlier puts.
func (u *user) prepareKVFeed(ctx context.Context) (func() report, error) {
	js, _, err := u.openBucket(ctx)
	feed := func() (any, error) {
		s := u.plan()
		var r feedReport
		err := s.eachDue(ctx, func(tick int) error {
			r.Stored = append(r.Stored, tick)
			_, err := js.PublishAsync("$KV."+marketBucket+"."+s.symbol(tick), []byte(tickValue(tick)), jetstream.WithStallWait(time.Minute))
			return err
		}, func() error { return nil })
		select {
		case <-js.PublishAsyncComplete():
		case <-ctx.Done():
		}
		r.Behind = time.Since(s.due(s.Ticks - 1))
		return r, err
	}
	return func() report { return inBackground(feed) }, err
}

func (u *user) prepareKVWatchers(ctx context.Context) (func() report, error) {
	log := newWatchLog(u.Watchers)
	for i := range u.Watchers {
		_, bucket, err := u.openBucket(ctx)
		if err != nil {
			return nil, err
		}
		watch, err := bucket.WatchFiltered(ctx, u.Schedule.watchlist(i), jetstream.UpdatesOnly())
		if err != nil {
			return nil, err
		}
		go func() {
			for entry := range watch.Updates() {
				if entry != nil {
					log.saw(u, i, entry.Value(), entry.Created())
				}
			}
		}()
	}
	return log.begin, nil
}
