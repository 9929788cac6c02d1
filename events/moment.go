package events

import (
	"errors"
	"fmt"
	"time"
)

// A Moment names a point in a dictionary's past, by a time or by an epoch's number. The
// zero Moment names none.
type Moment struct {
	kind   momentKind
	number uint64 // Unix milliseconds, or the epoch
}

type momentKind uint8

const (
	noMoment momentKind = iota
	timeMoment
	epochMoment
)

// AtTime returns the moment of a time, cut to milliseconds and to the years 1970 to 9999.
func AtTime(t time.Time) Moment {
	return Moment{timeMoment, uint64(min(max(t.UnixMilli(), 0), lastTime))}
}

// AtEpoch returns the moment at which an epoch was issued.
func AtEpoch(epoch uint64) Moment { return Moment{epochMoment, min(epoch, maxNumber)} }

// IsZero reports whether m names no moment.
func (m Moment) IsZero() bool { return m.kind == noMoment }

// Time returns the time of a moment that [AtTime] made.
func (m Moment) Time() (t time.Time, ok bool) {
	return time.UnixMilli(int64(m.number)).UTC(), m.kind == timeMoment
}

// Epoch returns the number of a moment that [AtEpoch] made.
func (m Moment) Epoch() (epoch uint64, ok bool) { return m.number, m.kind == epochMoment }

// Precedes reports whether m comes before the epoch with a number and a time of issue.
func (m Moment) Precedes(epoch uint64, issued time.Time) bool {
	if m.kind == timeMoment {
		return int64(m.number) < issued.UnixMilli()
	}
	return m.number < epoch
}

// String returns the time as [FormatTime] writes it, or the word "epoch" and the number.
func (m Moment) String() string {
	if t, ok := m.Time(); ok {
		return FormatTime(t)
	}
	return fmt.Sprint("epoch ", m.number)
}

// A MomentJSON is a [Moment] as a receipt shows it. It has exactly one of its fields.
type MomentJSON struct {
	Time  *string `json:"time,omitempty"`
	Epoch *uint64 `json:"epoch,omitempty"`
}

// JSON returns the moment's form in a receipt.
func (m Moment) JSON() *MomentJSON {
	if t, ok := m.Time(); ok {
		return &MomentJSON{Time: new(FormatTime(t))}
	}
	return &MomentJSON{Epoch: new(m.number)}
}

// Moment reads what [Moment.JSON] returned. It is lenient, because a verifier goes on to
// compare the whole receipt with the one that it would write.
func (j *MomentJSON) Moment() (Moment, error) {
	switch {
	case j != nil && j.Epoch != nil:
		return AtEpoch(*j.Epoch), nil
	case j != nil && j.Time != nil:
		t, err := time.Parse(time.RFC3339, *j.Time)
		return AtTime(t), err
	}
	return Moment{}, errors.New("a moment has neither a time nor an epoch")
}
