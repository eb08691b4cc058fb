package recovery

import (
	"fmt"
	"hash/fnv"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
)

// running holds the IDs of the sidecars and turns that a goroutine of this
// process is still looking after, on any handle.
var running sync.Map

// self names this process in sidecars and turns, as HOST-PID.
var self = sync.OnceValue(func() string {
	name, _ := os.Hostname()
	// Containers may share a host name and still number processes apart.
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	host := fnv.New32a()
	host.Write([]byte(name + namespace))
	return fmt.Sprintf("%08x-%d", host.Sum32(), os.Getpid())
})

// abandoned guesses whether nobody is looking after a sidecar or a turn. A
// wrong guess costs its owner an attempt or delays a repair, and no more.
func (c *Coordinator) abandoned(id, owner string, written time.Time) bool {
	if time.Since(written) > c.opts.Lease {
		return true
	}
	if owner == self() {
		_, live := running.Load(id)
		return !live
	}
	host, number, _ := strings.Cut(owner, "-")
	pid, err := strconv.Atoi(number)
	return err == nil && strings.HasPrefix(self(), host+"-") && !processExists(pid)
}
