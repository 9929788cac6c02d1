package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"
)

// A Row is a [Fact] as JSON shows it. Text that is not UTF-8 goes in the field
// whose name ends in _base64.
type Row struct {
	Key         *string `json:"key,omitempty"`
	KeyBase64   []byte  `json:"key_base64,omitempty"`
	Present     bool    `json:"present"`
	Value       *string `json:"value,omitempty"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
	Updated     string  `json:"updated,omitempty"`
}

// Row returns the fact's JSON form.
func (f *Fact) Row() Row {
	row := Row{Present: f.Present}
	row.Key, row.KeyBase64 = toTextOrBase64(f.Key)
	if f.Present {
		row.Value, row.ValueBase64 = toTextOrBase64(string(f.Value))
		row.Updated = FormatTime(f.Updated)
	}
	return row
}

func toTextOrBase64(s string) (*string, []byte) {
	if utf8.ValidString(s) {
		return &s, nil
	}
	return nil, []byte(s)
}

func fromTextOrBase64(s *string, raw []byte) string {
	if s != nil {
		return *s
	}
	return string(raw)
}

// receiptFile repeats in readable form what its answers prove. A field whose zero
// value is legal is a pointer, so that a file which leaves it out compares unequal.
type receiptFile struct {
	Version    int           `json:"version"`
	Dictionary string        `json:"dictionary"`
	Term       *uint64       `json:"term"`
	Epoch      *uint64       `json:"epoch"`
	Issued     string        `json:"issued"`
	Expires    string        `json:"expires"`
	Range      *receiptRange `json:"range,omitempty"`
	Results    []receiptRow  `json:"results"`
	Answers    [][]byte      `json:"answers"`
	// Past and History are only in receipts of the past.
	Past    *receiptPast    `json:"past,omitempty"`
	History *receiptHistory `json:"history,omitempty"`
	// Delegations are checked by [Root.OpenReceipt], and mean nothing without a root.
	Delegations [][]byte `json:"delegations,omitempty"`
}

type receiptRange struct {
	From       *string `json:"from,omitempty"`
	FromBase64 []byte  `json:"from_base64,omitempty"`
	To         *string `json:"to,omitempty"`
	ToBase64   []byte  `json:"to_base64,omitempty"`
	Next       *string `json:"next,omitempty"`
	NextBase64 []byte  `json:"next_base64,omitempty"`
}

// A receiptRow is a [Row] that tells a missing field from a false or empty one.
type receiptRow struct {
	Key         *string `json:"key,omitempty"`
	KeyBase64   []byte  `json:"key_base64,omitempty"`
	Present     *bool   `json:"present"`
	Value       *string `json:"value,omitempty"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
	Updated     *string `json:"updated,omitempty"`
}

func (f *Fact) receiptRow() receiptRow {
	row := f.Row()
	stated := receiptRow{Key: row.Key, KeyBase64: row.KeyBase64, Present: new(row.Present), Value: row.Value, ValueBase64: row.ValueBase64}
	if row.Present {
		stated.Updated = new(row.Updated)
	}
	return stated
}

// A Receipt is a verified answer that can be kept, and checked again offline.
// It proves the dictionary's state at Basis.Issued, and at no later time.
type Receipt struct {
	Basis *Basis
	Facts []Fact // in the order asked for, or in key order for a range
	Pages []*Page
	// Range says that Facts are all the keys from From up to but excluding To,
	// where an empty To is beyond all keys. If Next is not empty they only reach
	// up to that key, which is where the range continues.
	Range          bool
	From, To, Next string
	// Evidence, unless nil, shows that Basis was in force at the past moment At.
	Evidence *Evidence
	At       Moment
	// History, unless nil, goes on from there with the changes to the one key in Facts.
	History *History
	// Delegations lead from a root file to the generation that signed Basis. See [Root.ForReceipt].
	Delegations [][]byte

	dictionary string
}

// Receipt returns the receipt for the pages past which r has advanced. A reading
// of keys must be complete.
func (r *Reading) Receipt(pages []*Page) (*Receipt, error) {
	if len(pages) == 0 || !r.isRange() && r.rest != nil {
		return nil, errors.New("the answers leave some keys unproved")
	}
	receipt := &Receipt{Basis: r.basis, Pages: pages, Range: r.isRange(), From: r.from, To: r.to, dictionary: r.verifier.dictionary.Name()}
	receipt.Evidence = pages[0].Evidence
	receipt.At = r.at
	for _, page := range pages {
		receipt.Facts = append(receipt.Facts, page.Facts...)
	}
	if r.rest != nil {
		receipt.Next = r.rest.From
	}
	if !receipt.Range {
		byKey := make(map[string]Fact, len(receipt.Facts))
		for _, fact := range receipt.Facts {
			byKey[fact.Key] = fact
		}
		receipt.Facts = make([]Fact, len(r.keys))
		for i, key := range r.keys {
			receipt.Facts[i] = byKey[key]
		}
	}
	return receipt, nil
}

// Partial reports whether the receipt is of a range, and stops before the range's end.
// Anyone can make such a receipt from a whole one, by cutting off its last pages.
func (r *Receipt) Partial() bool { return r.Next != "" }

// MarshalJSON returns the receipt's file.
func (r *Receipt) MarshalJSON() ([]byte, error) { return json.Marshal(r.file()) }

func (r *Receipt) file() *receiptFile {
	file := &receiptFile{
		Version:    version,
		Dictionary: r.dictionary,
		Term:       new(r.Basis.Term),
		Epoch:      new(r.Basis.Epoch),
		Issued:     FormatTime(r.Basis.Issued),
		Expires:    FormatTime(r.Basis.Expires),
		Results:    make([]receiptRow, len(r.Facts)),
		Past:       r.pastFile(),
		History:    r.History.file(),

		Delegations: r.Delegations,
	}
	if r.Range {
		file.Range = new(receiptRange)
		file.Range.From, file.Range.FromBase64 = toTextOrBase64(r.From)
		file.Range.To, file.Range.ToBase64 = toTextOrBase64(r.To)
		if r.Partial() {
			file.Range.Next, file.Range.NextBase64 = toTextOrBase64(r.Next)
		}
	}
	for i := range r.Facts {
		file.Results[i] = r.Facts[i].receiptRow()
	}
	for _, page := range r.Pages {
		file.Answers = append(file.Answers, page.Answer)
	}
	return file
}

// ErrNotReceipt reports a file that does not parse as a receipt.
var ErrNotReceipt = errors.New("not a receipt")

var errMisstated = errors.New("the receipt states something other than its answers prove")

// OpenReceipt checks a receipt's file, whatever its age. It takes only the
// question and the answers from the file, and refuses the file unless all the
// rest is exactly what those prove.
//
// The exponentiations come last, and stop at the first false page.
func (v *Verifier) OpenReceipt(data []byte) (*Receipt, error) {
	return v.OpenAnyReceipt(data, nil)
}

// OpenAnyReceipt is like [Verifier.OpenReceipt], but also opens the receipt of a key's history.
func (v *Verifier) OpenAnyReceipt(data []byte, checkHistory HistoryCheck) (*Receipt, error) {
	var file receiptFile
	if err := decodeJSON(data, &file); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotReceipt, err)
	}
	receipt, checks, err := v.statedReceipt(&file)
	if err != nil {
		return nil, err
	}
	receipt.Delegations = file.Delegations
	if err := v.addHistory(receipt, file.History, checkHistory); err != nil {
		return nil, err
	}
	// Counting first keeps a file that names one large value many times from
	// costing more than its size.
	size := 0
	for _, fact := range receipt.Facts {
		size += len(fact.Value)
	}
	if size > len(data) || !reflect.DeepEqual(receipt.file(), &file) {
		return nil, errMisstated
	}
	for _, check := range checks {
		if _, err := check.finish(); err != nil {
			return nil, err
		}
	}
	return receipt, nil
}

// statedReceipt returns the receipt that a file's answers would prove, and the
// checks that must finish before it is proven.
func (v *Verifier) statedReceipt(file *receiptFile) (*Receipt, []*PageCheck, error) {
	reading, err := v.readingOf(file)
	if err != nil {
		return nil, nil, err
	}
	answers, err := file.answersFor(reading)
	if err != nil {
		return nil, nil, err
	}
	var checks []*PageCheck
	var pages []*Page
	facts := 0
	for _, answer := range answers {
		check, err := reading.BeginCheck(answer)
		if err != nil {
			return nil, nil, err
		}
		facts += len(check.stated.Facts)
		if facts > len(file.Results) {
			return nil, nil, errMisstated
		}
		reading.Advance(check.stated)
		checks = append(checks, check)
		pages = append(pages, check.stated)
	}
	receipt, err := reading.Receipt(pages)
	return receipt, checks, err
}

func (v *Verifier) readingOf(file *receiptFile) (*Reading, error) {
	if r := file.Range; r != nil {
		return v.ReadRange(fromTextOrBase64(r.From, r.FromBase64), fromTextOrBase64(r.To, r.ToBase64))
	}
	keys := make([]string, len(file.Results))
	for i, row := range file.Results {
		keys[i] = fromTextOrBase64(row.Key, row.KeyBase64)
	}
	return v.ReadKeys(keys)
}
