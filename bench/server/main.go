// Server measures `omnigraph serve` from outside: throughput, latency and memory
// of one server and of three on one store, and what an actor that floods a server
// costs another.
//
// Each client sends its next request when the last is answered, from this process,
// so it shares the cores with the servers. The parts for -only are one, flood,
// three and soak. The graph is on the local disk, or below the URI in OMNIGRAPH_BENCH_STORE,
// such as s3://bucket/bench, where it is left.
package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

const (
	schema = "node Part { name: String @key\n weight: I32 }\nedge Fits: Part -> Part\n"
	policy = `version: 1
groups: {all: [quiet, noisy]}
rules: [{id: all, allow: {actors: {group: all}, actions: [read, change, branch_create, branch_merge, branch_delete]}}]`
	degree = 10
)

// suite is one graph, and how long each measurement lasts.
type suite struct {
	*harness.Run
	uri   string
	parts int
	span  time.Duration
}

func main() {
	harness.Main("server", func(ctx context.Context, r *harness.Run) error {
		if r.Binary == "" {
			return errors.New("set OMNIGRAPH_BINARY to the omnigraph to measure")
		}
		s := suite{
			Run: r, uri: cmp.Or(os.Getenv("OMNIGRAPH_BENCH_STORE"), r.Dir) + "/" + rand.Text(),
			parts: harness.Pick(r, 5_000, 200_000, 2_000_000), span: harness.Pick(r, time.Second, 5*time.Second, 20*time.Second),
		}
		err := s.create(ctx)
		for _, part := range []struct {
			name string
			run  func(context.Context) error
		}{{"one", s.one}, {"flood", s.flood}, {"three", s.three}, {"soak", s.soak}} {
			if err == nil && r.Wants(part.name) {
				err = part.run(ctx)
			}
		}
		return err
	})
}

func (s suite) create(ctx context.Context) error {
	parts, fits := []byte("name,weight\n"), []byte("from,to\n")
	for i := range s.parts {
		parts = fmt.Appendf(parts, "p%d,%d\n", i, i%1000)
		for j := range degree {
			fits = fmt.Appendf(fits, "p%d,p%d\n", i, (int64(i)*31+int64(j)*7919+1)%int64(s.parts))
		}
	}
	for name, text := range map[string][]byte{"schema.pg": []byte(schema), "policy.yaml": []byte(policy), "Part.csv": parts, "Fits.csv": fits} {
		if err := os.WriteFile(s.file(name), text, 0o666); err != nil {
			return err
		}
	}
	if _, err := harness.Exec(ctx, s.Binary, "init", "--schema", s.file("schema.pg"), s.uri); err != nil {
		return err
	}
	_, err := harness.Exec(ctx, s.Binary, "load", "--mode", "append", "--data", s.file("Part.csv"), "--data", s.file("Fits.csv"), s.uri)
	return err
}

func (s suite) file(name string) string { return filepath.Join(s.Dir, name) }

// serve starts servers of the graph, and returns their URLs and process IDs.
func (s suite) serve(ctx context.Context, servers int, env ...string) (urls []string, pids []int, stop func(), err error) {
	ctx, kill := context.WithCancel(ctx)
	var running []*exec.Cmd
	stop = func() {
		kill()
		for _, cmd := range running {
			_ = cmd.Wait() // it was killed
		}
	}
	start := func() (string, error) {
		cmd := exec.CommandContext(ctx, s.Binary, "serve", "--store", s.uri, "--policy", s.file("policy.yaml"), "--bind", "127.0.0.1:0", "--log-level", "warn")
		cmd.Env = append(append(os.Environ(), env...), `OMNIGRAPH_SERVER_BEARER_TOKENS_JSON={"quiet":"quiet","noisy":"noisy"}`, "OMNIGRAPH_SERVER_BEARER_TOKENS_FILE=")
		cmd.Stderr = os.Stderr
		out, err := cmd.StdoutPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err != nil {
			return "", err
		}
		running, pids = append(running, cmd), append(pids, cmd.Process.Pid)
		return bufio.NewReader(out).ReadString('\n')
	}
	for range servers {
		url, err := start()
		if err != nil {
			stop()
			return nil, nil, nil, fmt.Errorf("start a server: %w", err)
		}
		urls = append(urls, strings.TrimSpace(url))
	}
	return urls, pids, stop, nil
}

// allWrite lets one actor stand for 64 writers.
const allWrite = "OMNIGRAPH_PER_ACTOR_INFLIGHT_MAX=64"

func (s suite) one(ctx context.Context) error {
	urls, _, stop, err := s.serve(ctx, 1, allWrite)
	if err != nil {
		return err
	}
	defer stop()
	for _, c := range []struct {
		name string
		work work
	}{{"look-up", s.lookUp}, {"two hops", s.twoHops}, {"insert", s.insert}} {
		for _, clients := range []int{1, 64} {
			t, err := s.measure(ctx, crowd{urls, "quiet", clients, c.work})
			if err != nil {
				return err
			}
			s.report(fmt.Sprintf("one server, %s, %d clients", c.name, clients), t[0])
		}
	}
	return s.reportMemory(ctx, "one server", urls)
}

// flood runs with the default limits.
func (s suite) flood(ctx context.Context) error {
	urls, _, stop, err := s.serve(ctx, 1)
	if err != nil {
		return err
	}
	defer stop()
	for _, c := range []struct {
		name         string
		quiet, noisy work
	}{{"look-up beside scans", s.lookUp, s.scan}, {"look-up beside inserts", s.lookUp, s.insert}, {"insert beside inserts", s.insert, s.insert}} {
		quiet := crowd{urls, "quiet", 1, c.quiet}
		alone, err := s.measure(ctx, quiet)
		if err != nil {
			return err
		}
		both, err := s.measure(ctx, quiet, crowd{urls, "noisy", 512, c.noisy})
		if err != nil {
			return err
		}
		if both[0].refused > 0 {
			return fmt.Errorf("%s: the quiet actor was refused %d times", c.name, both[0].refused)
		}
		note := fmt.Sprintf("%d answered and none refused; the flood of 512 clients had %d answered and %d refused", len(both[0].times), len(both[1].times), both[1].refused)
		for _, p := range []int{50, 99} {
			s.Report(harness.Row{
				Case: fmt.Sprintf("flood, %s, p%d", c.name, p), Unit: "ms", Ours: both[0].percentile(p), PeerName: "no flood", Peer: alone[0].percentile(p), Note: note,
			})
			note = ""
		}
	}
	return s.reportMemory(ctx, "flood", urls)
}

// three compares three servers with one, under the same clients.
func (s suite) three(ctx context.Context) error {
	urls, _, stop, err := s.serve(ctx, 3, allWrite)
	if err != nil {
		return err
	}
	defer stop()
	for _, c := range []struct {
		names  []string
		crowds []crowd
	}{
		{[]string{"insert alone, 3 clients"}, []crowd{{nil, "quiet", 3, s.insert}}},
		{[]string{"insert alone, 12 clients"}, []crowd{{nil, "quiet", 12, s.insert}}},
		{
			[]string{"mixed, two hops, 48 clients", "mixed, insert, 12 clients", "mixed, fork, insert, merge, delete, 4 clients"},
			[]crowd{{nil, "quiet", 48, s.twoHops}, {nil, "quiet", 12, s.insert}, {nil, "quiet", 4, s.viaBranch}},
		},
	} {
		var tallies [2][]tally
		for side, urls := range [][]string{urls, urls[:1]} {
			for i := range c.crowds {
				c.crowds[i].urls = urls
			}
			if tallies[side], err = s.measure(ctx, c.crowds...); err != nil {
				return err
			}
		}
		for i, name := range c.names {
			three, one := tallies[0][i], tallies[1][i]
			s.Report(harness.Row{
				Case: "three servers, " + name, Unit: "/s", Ours: three.rate(), PeerName: "one server", Peer: one.rate(), HigherIsBetter: true, Target: 0.5,
				Note: fmt.Sprintf("p50 %.3g ms, p99 %.3g ms", three.percentile(50), three.percentile(99)),
			})
		}
	}
	return s.reportMemory(ctx, "three servers", urls)
}

func (s suite) report(name string, t tally) {
	s.Report(harness.Row{Case: name, Unit: "/s", Ours: t.rate(), HigherIsBetter: true})
	s.Report(harness.Row{Case: name + ", p50", Unit: "ms", Ours: t.percentile(50)})
	s.Report(harness.Row{Case: name + ", p99", Unit: "ms", Ours: t.percentile(99)})
}

// reportMemory gives the most that any of the servers has asked of the system.
func (s suite) reportMemory(ctx context.Context, name string, urls []string) error {
	var most float64
	for _, url := range urls {
		var text strings.Builder
		if err := (caller{ctx, url, "quiet"}).send(http.MethodGet, "/metrics", "", &text); err != nil {
			return err
		}
		_, rest, _ := strings.Cut(text.String(), "\ngo_memstats_sys_bytes ")
		number, _, _ := strings.Cut(rest, "\n")
		bytes, err := strconv.ParseFloat(number, 64)
		if err != nil {
			return err
		}
		most = max(most, bytes)
	}
	s.Report(harness.Row{Case: name + ", memory of a server", Unit: "MiB", Ours: most / (1 << 20), Note: "held by the Go runtime; mapped indexes are apart"})
	return nil
}
