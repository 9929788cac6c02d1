package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// RotationConfig holds the choices for a rotation. The zero value changes only the keys.
type RotationConfig struct {
	// Bits is the size of the new modulus: 2048, 3072 or 4096. The default is the old one's.
	Bits int
	// Compromised declares the keys of all earlier generations stolen. The rotation then goes
	// on from this publisher's own journal even if another, which may be a thief's, has taken over.
	Compromised bool
	// ValidFor is how long the new delegation lasts. The default is as long as the last one.
	ValidFor time.Duration
	// Timeout is how long to wait for a publisher to take up the rotation: 10 s by default.
	Timeout time.Duration
	// Trapdoor, if not nil, is used instead of a new one.
	Trapdoor *accumulator.Trapdoor
}

// Check reports what is wrong with the choices.
func (c *RotationConfig) Check() error { return (&InitConfig{Bits: c.Bits}).Check() }

// fits reports whether a request that is already staged is the one that c would make.
func (c *RotationConfig) fits(staged *events.DelegationRequest) bool {
	return staged != nil && staged.Root != nil && staged.EarlierCompromised == c.Compromised &&
		staged.Dictionary.Bits() == cmp.Or(c.Bits, staged.Dictionary.Bits())
}

// A Rotation says that a new generation serves.
type Rotation struct {
	Root *events.Root // whose newest delegation names the generation
	Keys int
	// Pause is how long the publisher took no writes. It is 0 if it was restarted meanwhile.
	Pause time.Duration
}

// ErrNoPublisher says that a rotation is signed, and that no publisher is running on its
// folder. The next one to start there carries it out.
var ErrNoPublisher = errors.New("no publisher is running on the folder")

// ErrRootKey says that [Rotate] has changed nothing, because it lacks the right root key.
var ErrRootKey = errors.New("cannot sign the rotation")

// Rotate moves the publisher that is running on dir to a new generation, and returns once
// that serves. It takes all the steps: [RequestRotation], [SignRequest], [AcceptRoot] and
// [AwaitRotation]. If an earlier call with the same choices was cut short, Rotate sees that
// rotation to its end, and does not begin another.
func Rotate(ctx context.Context, dir, rootKeyFile string, c RotationConfig) (*Rotation, error) {
	root, err := readRoot(dir)
	if err != nil {
		return nil, err
	}
	if !(stage{dir}).isResumable(root, c, time.Now()) {
		// A missing key should show before the search for primes, and not after it.
		if _, err := findRootKey(rootKeyFile, root.Newest().RootKey); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrRootKey, err)
		}
		request, err := RequestRotation(ctx, dir, c)
		if err != nil {
			return nil, err
		}
		signed, err := SignRequest(request, rootKeyFile, "")
		if err != nil {
			return nil, err
		}
		if _, err := AcceptRoot(dir, signed); err != nil {
			return nil, err
		}
	}
	return AwaitRotation(ctx, dir, c.Timeout)
}

// isResumable reports whether the stage holds the signed rotation that c asks for. Once that
// has been carried out, it counts only for an hour, and never after a theft: the caller may
// by then mean the key that it brought in.
func (s stage) isResumable(held *events.Root, c RotationConfig, now time.Time) bool {
	signed := s.signedRoot()
	switch {
	case signed == nil || !c.fits(s.request()):
		return false
	case s.waiting(held) != nil:
		return true
	}
	isUnfinished := s.outcome() == nil
	isRecent := now.Sub(signed.Newest().Begins) < time.Hour
	return sameDelegations(signed, held) && isRecent && (isUnfinished || !c.Compromised)
}

// RequestRotation makes the next generation's key in dir, and returns the request for its
// delegation. It takes the place of any earlier request, and keeps that one's key if it fits.
// It refuses while a signed rotation has yet to finish.
func RequestRotation(ctx context.Context, dir string, c RotationConfig) (*events.DelegationRequest, error) {
	if err := cmp.Or(c.Check(), checkIsPublisherDir(dir)); err != nil {
		return nil, err
	}
	s := stage{dir}
	lock := s.lock()
	if _, err := lock.TryLockContext(ctx, pollInterval); err != nil {
		return nil, fmt.Errorf("waiting for the rotation that is under way: %w", err)
	}
	defer func() { _ = lock.Unlock() }()
	if err := s.finishMove(func(string) {}); err != nil {
		return nil, err
	}
	root, err := s.readRootInForce()
	if root == nil {
		return nil, cmp.Or(err, ErrNoRoot)
	}
	if err := checkNoRotationWaits(dir, root); err != nil {
		if c.Compromised {
			err = fmt.Errorf("%w, and then run publisher.Rotate with publisher.RotationConfig.Compromised", err)
		}
		return nil, err
	}
	signer, err := s.nextSigner(ctx, root.Newest().Dictionary, c)
	if err != nil {
		return nil, err
	}
	request, err := newRequest(root, c.ValidFor)
	if err != nil {
		return nil, err
	}
	request.Dictionary = signer.Dictionary
	request.EarlierCompromised = c.Compromised
	return request, s.write(requestFile, request.File())
}

// nextSigner leaves the stage with a key for the generation after current, and nothing signed.
func (s stage) nextSigner(ctx context.Context, current *events.Dictionary, c RotationConfig) (*events.Signer, error) {
	if staged := s.request(); c.fits(staged) && !s.has(RootFile) && !s.has(outcomeFile) {
		if signer, err := s.signer(staged.Dictionary); err == nil {
			return signer, nil
		}
	}
	trapdoor := c.Trapdoor
	if trapdoor == nil {
		var err error
		if trapdoor, err = accumulator.GenerateTrapdoor(ctx, cmp.Or(c.Bits, current.Bits())); err != nil {
			return nil, err
		}
	}
	signer, err := events.NewSigner(current.Successor(), events.NewSigningKey(nil), trapdoor)
	if err != nil {
		return nil, err
	}
	if err := s.clear(); err != nil {
		return nil, err
	}
	return signer, s.write(KeyFile, signer.KeyFile())
}

// AwaitRotation waits until the rotation that [AcceptRoot] has begun in dir is over. It returns
// [ErrNoPublisher] if no publisher works on it for timeout, or for 10 s if that is 0. The
// rotation goes on if ctx ends.
func AwaitRotation(ctx context.Context, dir string, timeout time.Duration) (*Rotation, error) {
	s := stage{dir}
	lastSign := time.Now()
	for {
		signed := s.signedRoot()
		outcome := s.outcome()
		switch {
		case s.isLocked():
			lastSign = time.Now()
		case outcome != nil && outcome.Error != "":
			return nil, errors.Join(fmt.Errorf("the rotation has failed, and has changed nothing: %s", outcome.Error), s.clear())
		case outcome != nil && signed != nil:
			return &Rotation{Root: signed, Keys: outcome.Keys, Pause: time.Duration(outcome.PauseMillis) * time.Millisecond}, s.clear()
		case time.Since(lastSign) < cmp.Or(timeout, 10*time.Second):
		case signed == nil:
			return nil, errors.New("no rotation is under way")
		default:
			return nil, fmt.Errorf("%w %s, or it is of a release that cannot rotate; the rotation is signed, and the next publisher to start there carries it out", ErrNoPublisher, dir)
		}
		if !bus.Sleep(ctx, pollInterval/2) {
			return nil, fmt.Errorf("%w; the publisher goes on with the rotation", ctx.Err())
		}
	}
}

func (s stage) isLocked() bool {
	lock := s.lock()
	defer func() { _ = lock.Unlock() }()
	isFree, err := lock.TryRLock()
	return !isFree && err == nil
}
