package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sort"
	"time"

	"github.com/vouch/vouch/events"
)

// A segment's two files have one name, with these endings.
const (
	dataSuffix  = ".data"
	indexSuffix = ".index"
)

// dataHeader begins a data file, and gives the format's version.
const dataHeader = "vouch history 1\n"

// A segment describes the part of its files that may be read. It is immutable.
type segment struct {
	path   string // without a suffix
	tables int
	bytes  int64
	// first is the state with which the segment starts, and last its latest epoch.
	first, last events.Basis
	// statedFrom is the epoch after which every one has its change statement.
	statedFrom uint64
}

// holds reports whether the segment has the epoch in force at a moment, and the one after it.
func (s *segment) holds(at events.Moment) bool {
	return !at.Precedes(s.first.Epoch, s.first.Issued) && at.Precedes(s.last.Epoch, s.last.Issued)
}

// An indexRecord says where a table is. It is written after the table, so it shows that
// the table, and all that the table refers to, was written whole.
type indexRecord struct {
	LastEpoch  uint64
	LastIssued int64
	StatedFrom uint64
	Offset     int64
	Size       uint32
	// Checksum covers the table. The fields before it are borne out by the table's rows.
	Checksum uint32
}

const indexRecordSize = 40

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// maxTableSize is more than a table of maxRows can take.
const maxTableSize = maxRows * 512

// A segmentReader reads one segment for one request.
type segmentReader struct {
	*segment
	dictionary  *events.Dictionary
	data, index *os.File
	pages       pageCache
}

func (s *segment) open(d *events.Dictionary) (*segmentReader, error) {
	data, err := os.Open(s.path + dataSuffix)
	if err != nil {
		return nil, err
	}
	index, err := os.Open(s.path + indexSuffix)
	if err != nil {
		return nil, errors.Join(err, data.Close())
	}
	return &segmentReader{segment: s, dictionary: d, data: data, index: index, pages: pageCache{file: data}}, nil
}

func (r *segmentReader) close() {
	_ = r.data.Close() // nothing was written
	_ = r.index.Close()
}

// began is the time from which the segment's entries count theirs.
func (s *segment) began() int64 { return s.first.Issued.UnixMilli() }

func (r *segmentReader) indexRecord(table int) (record indexRecord, err error) {
	var raw [indexRecordSize]byte
	if _, err := r.index.ReadAt(raw[:], int64(table)*indexRecordSize); err != nil {
		return record, fmt.Errorf("%w: %w", errDamaged, err)
	}
	_, err = binary.Decode(raw[:], binary.BigEndian, &record)
	return record, err
}

// table returns the rows of a table, of which there are at least two.
func (r *segmentReader) table(table int) ([]epochRow, error) {
	record, err := r.indexRecord(table)
	if err != nil {
		return nil, err
	}
	raw := r.pages.at(record.Offset).bytes(int(min(record.Size, maxTableSize)))
	if crc32.Checksum(raw, castagnoli) != record.Checksum {
		return nil, errDamaged
	}
	in := r.pages.at(record.Offset)
	rows := in.table(r.dictionary.Params)
	return rows, in.err
}

// A rowReader goes through a segment's epochs in order.
type rowReader struct {
	segment *segmentReader
	table   int
	rows    []epochRow // the current one, and the rest of its table
}

// seek returns a reader whose current row is that of the epoch in force at a moment, which the
// segment holds. The next row is in the same table.
func (r *segmentReader) seek(at events.Moment) (*rowReader, error) {
	var failure error
	table := sort.Search(r.tables, func(table int) bool {
		record, err := r.indexRecord(table)
		failure = errors.Join(failure, err)
		return at.Precedes(record.LastEpoch, time.UnixMilli(record.LastIssued))
	})
	if failure != nil {
		return nil, failure
	}
	rows, err := r.table(min(table, r.tables-1))
	if err != nil {
		return nil, err
	}
	next := sort.Search(len(rows), func(i int) bool { return at.Precedes(rows[i].Epoch, rows[i].issuedTime()) })
	if next == 0 || next == len(rows) {
		return nil, errDamaged
	}
	return &rowReader{segment: r, table: table, rows: rows[next-1:]}, nil
}

func (r *rowReader) current() *epochRow { return &r.rows[0] }

// next moves on to the next row, and returns it. It returns nil at the end of the segment.
func (r *rowReader) next() (*epochRow, error) {
	if len(r.rows) == 1 {
		if r.table+1 == r.segment.tables {
			return nil, nil
		}
		rows, err := r.segment.table(r.table + 1)
		if err != nil {
			return nil, err
		}
		r.table++
		r.rows = rows
	}
	r.rows = r.rows[1:]
	return r.current(), nil
}

// loadSegment describes a segment from its files. It leaves out the tables at the end that a
// crash kept from reaching the disk.
func loadSegment(d *events.Dictionary, path string) (*segment, error) {
	s := &segment{path: path}
	r, err := s.open(d)
	if err != nil {
		return nil, err
	}
	defer r.close()
	if !bytes.Equal(readHeader(r.data), []byte(dataHeader)) {
		return nil, errors.New("it is damaged, or was written by a later release")
	}
	firstRows, err := r.table(0)
	if err != nil {
		return nil, err
	}
	if s.first, err = firstRows[0].openBasis(d); err != nil {
		return nil, err
	}
	indexSize := sizeOf(path + indexSuffix)
	s.bytes = sizeOf(path+dataSuffix) + indexSize
	for s.tables = int(indexSize / indexRecordSize); s.tables > 0; s.tables-- {
		if r.describeEnd() == nil {
			return s, nil
		}
	}
	return nil, errDamaged
}

// describeEnd fills in what the segment's last table says.
func (r *segmentReader) describeEnd() error {
	record, err := r.indexRecord(r.tables - 1)
	if err != nil {
		return err
	}
	rows, err := r.table(r.tables - 1)
	if err != nil {
		return err
	}
	r.statedFrom = record.StatedFrom
	r.last, err = rows[len(rows)-1].openBasis(r.dictionary)
	return err
}

func readHeader(file io.ReaderAt) []byte {
	header := make([]byte, len(dataHeader))
	n, _ := file.ReadAt(header, 0) // a short header is a wrong one
	return header[:n]
}

// sizeOf returns 0 for a file that is missing.
func sizeOf(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// removeSegment removes the index first, so that what a crash leaves is never read.
func removeSegment(path string) error {
	for _, suffix := range []string{indexSuffix, dataSuffix} {
		if err := os.Remove(path + suffix); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return nil
}
