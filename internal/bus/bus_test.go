package bus_test

import (
	"fmt"

	"github.com/vouch/vouch/internal/bus"
)

func Example() {
	for _, reply := range []string{"_INBOX.x7.1", "vouch.main.log.epoch", "$JS.API.STREAM.PURGE.VOUCH_main"} {
		fmt.Println(reply, bus.IsSafeReplySubject(reply))
	}
	// Output:
	// _INBOX.x7.1 true
	// vouch.main.log.epoch false
	// $JS.API.STREAM.PURGE.VOUCH_main false
}
