package main

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

// parseDuration is like [time.ParseDuration], and also reads a whole number of days, such as 30d.
func parseDuration(text string) (time.Duration, error) {
	number, isDays := strings.CutSuffix(text, "d")
	if !isDays {
		return time.ParseDuration(text)
	}
	days, err := strconv.ParseUint(number, 10, 16)
	return time.Duration(days) * 24 * time.Hour, err
}

// A longDuration is the value of a flag that may be given in days.
type longDuration time.Duration

func (d *longDuration) Type() string { return "duration" }

func (d *longDuration) String() string {
	if *d == 0 {
		return "0"
	}
	return time.Duration(*d).String()
}

func (d *longDuration) Set(text string) error {
	parsed, err := parseDuration(text)
	if err != nil {
		return errors.New("give a length of time, such as 90s, 12h or 30d")
	}
	*d = longDuration(parsed)
	return nil
}
