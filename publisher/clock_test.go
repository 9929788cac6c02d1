package publisher

import (
	"path/filepath"
	"testing"
	"time"
)

func TestOnlyALeapFarAheadPutsTheClockInDoubt(t *testing.T) {
	f := newFixture(t, InitConfig{})
	issued := f.head.Basis.Issued
	for step, want := range map[time.Duration]bool{
		-24 * time.Hour: true, time.Second: true, maxClockLeap: true, 2 * maxClockLeap: false, 24 * time.Hour: false,
	} {
		f.time = issued.Add(step)
		now, steady := f.readClock(f.head)
		if steady != want || !now.Equal(issued.Add(max(step, 0))) {
			t.Errorf("a step of %v gives %v after the last epoch, steady: %v", step, now.Sub(issued), steady)
		}
	}
}

func TestSmallStepsOfTheClockAddUp(t *testing.T) {
	f := newFixture(t, InitConfig{})
	for range 3 {
		f.time = f.time.Add(maxClockLeap * 3 / 4)
		f.commit()
	}
	if _, steady := f.readClock(f.head); steady {
		t.Error("the epochs that the clock dated bear the clock out")
	}
}

func TestAnOldEpochDoesNotSetTheTimerBack(t *testing.T) {
	var timer timer
	trusted := time.Unix(1e9, 0)
	timer.advanceTo(trusted)
	timer.advanceTo(trusted.Add(-time.Hour))
	if timer.read().Before(trusted) {
		t.Errorf("the timer reads %v", timer.read())
	}
}

func TestAConfirmationCoversOnlyItsOwnTime(t *testing.T) {
	f := newFixture(t, InitConfig{})
	path := filepath.Join(f.config.Dir, clockFile)
	if confirms(readConfirmation(path), f.time) {
		t.Error("a missing file confirms the clock")
	}
	must(t, ConfirmClock(f.config.Dir, f.time))
	for later, want := range map[time.Duration]bool{0: true, maxClockLeap: true, time.Hour: false, -time.Hour: false} {
		if got := confirms(readConfirmation(path), f.time.Add(later)); got != want {
			t.Errorf("%v later: got %v", later, got)
		}
	}
	if ConfirmClock(t.TempDir(), f.time) == nil {
		t.Error("a folder with no publisher takes a confirmation")
	}
}
