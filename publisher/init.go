package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/durable"
)

// The files in a publisher's folder.
const (
	TrustFile     = "trust.json"
	KeyFile       = "publisher.key"
	WriterKeyFile = "writer.key"
	JournalFile   = "journal.db"
)

// InitConfig holds the choices that are fixed for a dictionary's life.
type InitConfig struct {
	Name            string // "main" by default
	Bits            int    // of the modulus: 2048 (the default), 3072 or 4096
	Representatives string // "nonce" (the default) or "two-universal"
	KeyOrder        string // "plain" (the default) or "hashed"
	// Trapdoor, if not nil, is used instead of a new one.
	Trapdoor *accumulator.Trapdoor
}

func (c *InitConfig) trust() events.Trust {
	return events.Trust{Name: cmp.Or(c.Name, "main"), Representatives: cmp.Or(c.Representatives, "nonce"), KeyOrder: cmp.Or(c.KeyOrder, "plain")}
}

// Check reports what is wrong with the choices.
func (c *InitConfig) Check() error {
	if c.Bits != 0 && c.Bits != 2048 && c.Bits != 3072 && c.Bits != 4096 {
		return fmt.Errorf("the modulus has 2048, 3072 or 4096 bits, not %d", c.Bits)
	}
	trust := c.trust()
	return trust.CheckSettings()
}

// Init makes a new, empty dictionary in dir: the publisher's key, one writer's
// key, the first journal and the trust file. If dir holds any of them, it
// changes nothing and returns an error that matches [fs.ErrExist].
func Init(ctx context.Context, dir string, c InitConfig) (err error) {
	if err := c.Check(); err != nil {
		return err
	}
	for _, name := range []string{KeyFile, WriterKeyFile, JournalFile, TrustFile} {
		path := filepath.Join(dir, name)
		if _, err := os.Lstat(path); err == nil {
			return &fs.PathError{Op: "will not overwrite", Path: path, Err: fs.ErrExist}
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if c.Trapdoor == nil {
		if c.Trapdoor, err = accumulator.GenerateTrapdoor(ctx, cmp.Or(c.Bits, 2048)); err != nil {
			return err
		}
	}
	signer, err := events.NewSigner(c.trust(), events.NewSigningKey(nil), c.Trapdoor)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}

	// The key file is made first, so that of two calls at once only one goes on. The
	// trust file is made last, so that nobody relies on an incomplete dictionary.
	var made []string
	defer func() {
		if err != nil {
			for _, path := range made {
				_ = os.Remove(path)
			}
		}
	}()
	create := func(name string, data []byte, mode fs.FileMode) error {
		err := durable.Create(filepath.Join(dir, name), data, mode)
		if err == nil {
			made = append(made, filepath.Join(dir, name))
		}
		return err
	}
	writer := events.NewSigningKey(nil)
	if err := create(KeyFile, signer.KeyFile(), 0o600); err != nil {
		return err
	}
	if err := create(WriterKeyFile, writer.File(), 0o600); err != nil {
		return err
	}
	made = append(made, filepath.Join(dir, JournalFile))
	if err := createJournal(filepath.Join(dir, JournalFile), signer, writer.Public()); err != nil {
		return err
	}
	return create(TrustFile, signer.TrustFile(), 0o644)
}

// createJournal makes a journal that holds epoch 0, which expires as it is issued.
func createJournal(path string, signer *events.Signer, writer events.PublicKey) (err error) {
	layout, err := Scheme{}.Layout()
	if err != nil {
		return err
	}
	empty, delta, err := tree.New(signer.Params).Update(nil, layout, signer.Trapdoor)
	if err != nil {
		return err
	}
	body := events.Body{Delta: delta, Writers: []events.Writer{{Key: writer, Name: "writer"}}}
	data := body.Encode(0)
	now := time.Now()
	first := signer.SignEpoch(new(events.Basis), events.Basis{Stamp: events.Stamp{Term: 1}, Issued: now, Expires: now, Root: empty.Root()}, data)
	journal, err := eventlog.OpenStore(path, signer.Dictionary, eventlog.StoreOptions{Create: true})
	if err != nil {
		return err
	}
	return errors.Join(journal.Reset(signer.SignSnapshot(first.Basis, data)), journal.SetTerm(1), journal.Close())
}

// checkIsPublisherDir catches a mistaken folder, in which a call would seem to succeed.
func checkIsPublisherDir(dir string) error {
	if _, err := os.Stat(filepath.Join(dir, KeyFile)); err != nil {
		return fmt.Errorf("%s is not a publisher's folder: %w", dir, err)
	}
	return nil
}

// CreateFile writes a new file durably. It never overwrites one, nor leaves a
// part of one behind.
func CreateFile(path string, data []byte, mode fs.FileMode) error {
	return durable.Create(path, data, mode)
}
