package archive

import (
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// A segmentWriter appends epochs to a new segment.
type segmentWriter struct {
	data, index *os.File
	trees       treeWriter
	written     segment // what readers may be given, once it has a table
	startBytes  int64   // of the first state

	// rows are those of the next table. latest is the basis of the last.
	rows       []epochRow
	latest     events.Basis
	statedFrom uint64

	// The span under way: the changes of each epoch after spanFrom.
	spanFrom events.Stamp
	span     [][]changes.Change
}

// createSegment starts a segment in a folder, with the state at a basis that is not a claim.
func createSegment(d *events.Dictionary, folder string, basis *events.Basis, t *tree.Tree) (*segmentWriter, error) {
	// The random part lets the segments of several mirrors be copied into one folder.
	name := fmt.Sprintf("%016d-%s", basis.Epoch, strings.ToLower(rand.Text()[:8]))
	w := &segmentWriter{written: segment{path: filepath.Join(folder, name), first: *basis}, latest: *basis, statedFrom: basis.Epoch, spanFrom: basis.Stamp}
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	var err error
	if w.data, err = os.OpenFile(w.written.path+dataSuffix, flags, 0o600); err != nil {
		return nil, err
	}
	if w.index, err = os.OpenFile(w.written.path+indexSuffix, flags, 0o600); err != nil {
		return nil, errors.Join(err, w.data.Close(), removeSegment(w.written.path))
	}
	w.trees = treeWriter{params: d.Params, out: bufio.NewWriterSize(w.data, 256<<10), began: w.written.began()}
	w.trees.write([]byte(dataHeader))
	row := newRow(basis)
	w.trees.writeTree(t, nil, &row)
	w.startBytes = w.trees.offset
	w.startTable(row)
	return w, nil
}

// startTable keeps only those fields of a table's first row that are not about its own changes.
func (w *segmentWriter) startTable(last epochRow) {
	last.firstChange = 0
	last.changes = 0
	last.statement = nil
	last.span = nil
	w.rows = append(w.rows[:0], last)
}

// add appends the next epoch that is not a claim. It can be read after the next flush.
func (w *segmentWriter) add(s *step) {
	differences := s.after.Tree.Differences(s.before.Tree)
	row := newRow(&s.after.Basis)
	row.bodyHash = s.bodyHash
	w.trees.writeTree(s.after.Tree, differences, &row)

	header, err := changes.ParseHeader(s.header)
	if err == nil && header.Epoch.From == w.latest.Stamp {
		row.statement = header.Epoch.Bytes
		w.addToSpan(&row, header.Span, differences)
	} else {
		w.statedFrom = row.Epoch
		w.startSpan(row.Stamp)
	}
	w.rows = append(w.rows, row)
	w.latest = s.after.Basis
}

func (w *segmentWriter) startSpan(from events.Stamp) {
	w.spanFrom = from
	w.span = nil
}

// addToSpan gives the row the span's signature and outline, if it ends one that is worth having.
func (w *segmentWriter) addToSpan(row *epochRow, ended *changes.Signature, differences []tree.Difference) {
	list := changes.FromDifferences(w.trees.params, differences)
	epochs := []uint64{row.Epoch}
	for i := range list {
		list[i].Epochs = epochs
		list[i].Value = ""
	}
	w.span = append(w.span, list)
	row.endsSpan = ended != nil
	if row.endsSpan && ended.From == w.spanFrom && ended.From.Term == row.Term && len(w.span) > 1 {
		outline := changes.NewOutline(w.trees.params, w.span)
		row.span = ended
		row.outline = w.trees.write(appendOutline(nil, &outline))
	}
	if row.endsSpan || len(w.span) >= changes.MaxSpanEpochs {
		w.startSpan(row.Stamp)
	}
}

// isBetweenSpans reports whether a new segment could begin here without cutting a span in two.
func (w *segmentWriter) isBetweenSpans() bool { return len(w.span) == 0 }

func (w *segmentWriter) isTableFull() bool { return len(w.rows) == maxRows }

// flush writes a table of the epochs added since the last, if there are any.
func (w *segmentWriter) flush() error {
	if len(w.rows) < 2 {
		return nil
	}
	table := appendTable(nil, w.rows)
	record := indexRecord{
		LastEpoch:  w.latest.Epoch,
		LastIssued: w.latest.Issued.UnixMilli(),
		StatedFrom: w.statedFrom,
		Offset:     w.trees.write(table),
		Size:       uint32(len(table)),
		Checksum:   crc32.Checksum(table, castagnoli),
	}
	if err := w.trees.out.Flush(); err != nil {
		return err
	}
	if err := binary.Write(w.index, binary.BigEndian, &record); err != nil {
		return err
	}
	w.written.tables++
	w.written.bytes = w.trees.offset + int64(w.written.tables)*indexRecordSize
	w.written.last = w.latest
	w.written.statedFrom = w.statedFrom
	w.startTable(w.rows[len(w.rows)-1])
	return nil
}

// close keeps what has been flushed. It removes a segment that has nothing of use.
func (w *segmentWriter) close() error {
	if w.written.tables == 0 {
		return errors.Join(w.data.Close(), w.index.Close(), removeSegment(w.written.path))
	}
	return errors.Join(w.data.Sync(), w.data.Close(), w.index.Sync(), w.index.Close())
}
