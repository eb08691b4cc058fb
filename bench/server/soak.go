package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const (
	soakCache = 64 << 20
	// A round is this many writes, one query and one branch that is made, written, merged and deleted.
	roundWrites = 20
	// cleanups is how many fall in each tenth of the run.
	cleanups = 2
)

// soaker is one client that keeps count of what the graph must hold.
type soaker struct {
	suite
	caller
	random *rand.Rand
	live   []string // the parts that it has inserted on main and not deleted
	made   int
	merged int
}

// soak runs small writes and short branches through one server for a long time. It
// fails if the server outgrows its cache or slows down.
func (s suite) soak(ctx context.Context) error {
	rounds := harness.Pick(s.Run, 100, 5000, 50_000)
	s.uri, s.parts = s.uri+"-soak", 20_000
	if err := s.create(ctx); err != nil {
		return err
	}
	urls, pids, stop, err := s.serve(ctx, 1, fmt.Sprint("OMNIGRAPH_CACHE_BYTES=", soakCache))
	if err != nil {
		return err
	}
	defer stop()
	k := &soaker{suite: s, caller: caller{ctx, urls[0], "quiet"}, random: rand.New(rand.NewPCG(1, 2))}
	var tenths [10]struct{ elapsed, busy time.Duration }
	for i := range tenths {
		began, used := time.Now(), processTime(pids[0])
		for range cleanups {
			if err := k.stretch(rounds / len(tenths) / cleanups); err != nil {
				return err
			}
		}
		tenths[i].elapsed, tenths[i].busy = time.Since(began), processTime(pids[0])-used
		fmt.Fprintf(os.Stderr, "tenth %d: %.1f s, of which the server computed for %.1f; peak memory %.0f MB\n",
			i+1, tenths[i].elapsed.Seconds(), tenths[i].busy.Seconds(), peakMemory(pids[0]))
	}
	name := fmt.Sprintf("soak of %d writes and %d branches, ", rounds*roundWrites, rounds)
	second, last, memory, limit := tenths[1], tenths[9], peakMemory(pids[0]), 2*soakCache/1e6+100
	s.Report(harness.Row{Case: name + "last tenth", Unit: "s", Ours: last.elapsed.Seconds(), PeerName: "second tenth", Peer: second.elapsed.Seconds(), Target: 1 / 1.2})
	if memory > 0 {
		s.Report(harness.Row{Case: name + "the server's CPU in the last tenth", Unit: "s", Ours: last.busy.Seconds(), PeerName: "second tenth", Peer: second.busy.Seconds(), Target: 1 / 1.2})
		s.Report(harness.Row{Case: name + "peak resident memory", Unit: "MB", Ours: memory, PeerName: "twice the cache and 100 MB", Peer: limit, Target: 1})
	}
	if _, err := harness.Exec(ctx, s.Binary, "verify", s.uri); err != nil {
		return err
	}
	if s.Size != harness.Quick && (memory > limit || last.elapsed > second.elapsed*6/5) {
		return errors.New("the soak missed a target")
	}
	return nil
}

// stretch runs some rounds, counts the parts, and cleans up.
func (k *soaker) stretch(rounds int) error {
	for range rounds {
		for range roundWrites {
			if err := k.write(); err != nil {
				return err
			}
		}
		k.merged++
		if err := errors.Join(k.viaBranch(k.caller), k.twoHops(k.caller)); err != nil {
			return err
		}
	}
	err := k.post("/query", fmt.Sprintf(`[{"n":%d}]`, k.parts+len(k.live)+k.merged), `{"query":"query q() { match { $p: Part } return { count($p) as n } }"}`)
	if err == nil {
		_, err = harness.Exec(k.ctx, k.Binary, "cleanup", "--keep", "100", "--confirm", k.uri)
	}
	return err
}

// write inserts a part with an edge, updates any part, or deletes one with its edge.
func (k *soaker) write() error {
	mutate := func(statements, name string) error {
		return k.post("/mutate", `"affected_nodes":1`, `{"query":"query q($n: String, $to: String, $w: I32) { %s }","params":{"n":%q,"to":"p%d","w":%d}}`,
			statements, name, k.random.IntN(k.parts), k.random.IntN(1000))
	}
	switch kind := k.random.IntN(10); {
	case kind < 4 || len(k.live) == 0:
		k.made++
		k.live = append(k.live, fmt.Sprint("s", k.made))
		return mutate("insert Part { name: $n, weight: $w } insert Fits { from: $n, to: $to }", k.live[len(k.live)-1])
	case kind < 8:
		name := fmt.Sprint("p", k.random.IntN(k.parts))
		if kind == 7 {
			name = k.live[k.random.IntN(len(k.live))]
		}
		return mutate("update Part set { weight: $w } where name = $n", name)
	}
	i, end := k.random.IntN(len(k.live)), len(k.live)-1
	name := k.live[i]
	k.live[i], k.live = k.live[end], k.live[:end]
	return mutate("delete Part where name = $n", name)
}

// peakMemory returns the most megabytes that a process has had resident, or 0 where there is no /proc.
func peakMemory(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	found := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)
	if found == nil {
		return 0
	}
	kibibytes, _ := strconv.ParseFloat(string(found[1]), 64)
	return kibibytes * 1024 / 1e6
}

// processTime returns the CPU time that a process has used, or 0 where there is no /proc.
func processTime(pid int) (used time.Duration) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 12 {
		for _, field := range fields[11:13] {
			ticks, _ := strconv.Atoi(field)
			used += time.Duration(ticks) * 10 * time.Millisecond
		}
	}
	return used
}
