//go:build unix

package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func newDisk(t *testing.T) *rig.Disk {
	disk, err := rig.NewDisk(t, 64)
	if err != nil {
		t.Skipf("a full disk cannot be staged here: %v", err)
	}
	return disk
}

// failToPut makes a write that is too large for the room left in any file's last block.
func (c *console) failToPut() rig.Outcome {
	c.t.Helper()
	outcome := c.Run(c.t, c.args("put", "large", strings.Repeat("x", 64<<10), "--timeout", "2s")...)
	if outcome.Code == 0 {
		c.t.Fatal("a write to a full disk was acknowledged")
	}
	return outcome
}

func (c *console) expectFirstWrite() {
	c.t.Helper()
	if got := c.MustRun(c.t, c.args("get", "first", "--timeout", rig.Patience.String())...); got != "kept\n" {
		c.t.Errorf("the write before the disk filled up reads %q", got)
	}
	c.MustRun(c.t, c.args("audit")...)
}

func TestTheEmbeddedBrokerTakesWritesAgainOnceItsDiskHasRoom(t *testing.T) {
	for _, command := range []string{"broker", "up"} {
		t.Run(command, func(t *testing.T) {
			c := newConsole(t)
			disk := newDisk(t)
			broker := c.startBroker(fmt.Sprintf("jetstream {store_dir: %q}", disk.Dir), command)
			if command == "broker" {
				c.Serve(t, c.args("up")...)
			}
			c.MustRun(t, c.args("put", "first", "kept", "--timeout", rig.Patience.String())...)

			disk.Fill()
			c.failToPut()
			broker.AwaitLog("no space left")
			if strings.Contains(broker.Stderr.String(), "restarting") {
				t.Error("the broker restarted while its disk was full")
			}
			disk.Free()
			c.putAndGet("there is room again")
			c.expectFirstWrite()
		})
	}
}

func TestABrokerThatStartedOnAFullDiskUsesRoomThatComesLater(t *testing.T) {
	c := newConsole(t)
	disk := newDisk(t)
	spare := filepath.Join(disk.Dir, "spare")
	rig.Must(t, os.WriteFile(spare, make([]byte, 64<<10), 0o600))
	disk.Fill()
	rig.Must(t, os.Remove(spare))
	c.startBroker(fmt.Sprintf("jetstream {store_dir: %q}", disk.Dir), "up")
	disk.Free()
	c.putAndGet(strings.Repeat("x", 100<<10))
	c.putAndGet(strings.Repeat("y", 100<<10))
}

func TestThePublisherSaysThatAnExternalBrokerNeedsARestart(t *testing.T) {
	c := newConsole(t)
	disk := newDisk(t)
	address := freeAddresses(t, 1)[0]
	c.url = "nats://" + address
	c.configure(fmt.Sprintf("listen: %q\njetstream {store_dir: %q}", address, disk.Dir))
	startBroker := func() *rig.Process {
		broker := rig.Start(t, exec.Command(rig.Tool(t, "nats-server"), "--config", c.configFile))
		broker.AwaitLog("Server is ready")
		return broker
	}
	broker := startBroker()
	stack := c.Serve(t, c.args("up")...)
	c.MustRun(t, c.args("put", "first", "kept", "--timeout", rig.Patience.String())...)

	disk.Fill()
	// This server may acknowledge a write before it finds that it cannot store it.
	c.Run(t, c.args("put", "large", strings.Repeat("x", 64<<10), "--timeout", "2s")...)
	stack.AwaitLog("publisher is held up.*disk.*restart")
	disk.Free()
	broker.Kill()
	startBroker()
	c.putAndGet("there is room again")
	c.expectFirstWrite()
}

func TestALeaderAndAStandbyWaitForRoomForTheirJournals(t *testing.T) {
	c := newConsole(t)
	c.startBroker("", "broker")
	leaderDisk := newDisk(t)
	standbyDisk := newDisk(t)
	rig.Must(t, os.CopyFS(leaderDisk.Dir, os.DirFS(c.dir)))
	rig.Must(t, os.CopyFS(standbyDisk.Dir, os.DirFS(c.dir)))
	rig.Must(t, os.Remove(filepath.Join(standbyDisk.Dir, publisher.JournalFile)))
	leader := c.Serve(t, "publisher", "--dir", leaderDisk.Dir, "--server", c.url, "--valid-for", "1h")
	c.Serve(t, c.args("mirror")...)
	c.MustRun(t, c.args("put", "first", "kept", "--timeout", rig.Patience.String())...)
	standby := c.Serve(t, "publisher", "--dir", standbyDisk.Dir, "--server", c.url, "--standby")

	leaderDisk.Fill()
	standbyDisk.Fill()
	c.failToPut()
	leader.AwaitLog("held up.*no space left")
	leaderDisk.Free()
	c.putAndGet(strings.Repeat("x", 100<<10))
	standby.AwaitLog("held up.*no space left")
	standbyDisk.Free()
	standby.AwaitLog("(?s)no space left.*goes on")
	c.expectFirstWrite()
}
