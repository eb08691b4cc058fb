package server_test

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/remote"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
)

// asCommand makes the test binary the omnigraph command.
const asCommand = "OMNIGRAPH_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(cli.Main())
	}
	m.Run()
}

// fleet is several server processes on one graph.
type fleet struct {
	t       *testing.T
	servers []*member
	// done counts the clients' rounds, and halfway is closed at that count.
	done    atomic.Int64
	half    int64
	halfway chan struct{}
	// interrupted counts the calls that the kill made fail.
	interrupted atomic.Int64

	mu           sync.Mutex
	acknowledged []string
}

type member struct {
	*remote.Client
	process *os.Process
	reap    func()
	killed  atomic.Bool
	busy    atomic.Int64 // calls under way
}

func startMember(t *testing.T, uri, policy string, env []string) *member {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "serve", "--store", uri, "--policy", policy, "--bind", "127.0.0.1:0", "--log-level", "warn")
	cmd.Env = append(append(os.Environ(), env...), asCommand+"=1", "OMNIGRAPH_SERVER_BEARER_TOKEN=hush", "OMNIGRAPH_PER_ACTOR_INFLIGHT_MAX=128")
	cmd.Stderr = t.Output()
	out, err := cmd.StdoutPipe()
	storetest.Must(t, err)
	storetest.Must(t, cmd.Start())
	reap := sync.OnceFunc(func() { _ = cmd.Wait() }) // it ends by being killed
	t.Cleanup(reap)
	url, err := bufio.NewReader(out).ReadString('\n')
	storetest.Must(t, err)
	client, err := remote.New(strings.TrimSpace(url), "", "hush")
	storetest.Must(t, err)
	return &member{Client: client, process: cmd.Process, reap: reap}
}

// do makes a call through a living server other than one, if that is given. Only
// a server that has been killed may fail it, and then another is asked.
func (f *fleet) do(what string, other *member, call func(m *member, again bool) error) (*member, bool) {
	for again := false; ; {
		m := f.servers[rand.N(len(f.servers))]
		if m == other || m.killed.Load() {
			continue
		}
		m.busy.Add(1)
		err := call(m, again)
		m.busy.Add(-1)
		if err == nil {
			return m, true
		}
		if again = m.killed.Load(); !again {
			f.t.Errorf("%s through a living server: %d %v", what, api.ErrorOf(err).Status, err)
			return nil, false
		}
		f.interrupted.Add(1)
	}
}

func (f *fleet) insert(ctx context.Context, branch, name string) (*member, bool) {
	return f.do("insert "+name, nil, func(m *member, _ bool) error {
		_, err := m.Mutate(ctx, api.MutateRequest{
			Statement: api.Statement{
				Source: `query q($n: String) { insert Part { name: $n } insert Fits { from: $n, to: $n } }`, Params: fmt.Appendf(nil, `{"n":%q}`, name),
			},
			Branch: branch, Conditions: api.Conditions{IdempotencyKey: name},
		})
		return err
	})
}

// see checks, through a server that did not write it, that a part and its one edge are there.
func (f *fleet) see(ctx context.Context, writer *member, branch, name string) {
	f.do("read "+name, writer, func(m *member, _ bool) error {
		result, err := m.Query(ctx, api.QueryRequest{At: api.At{Branch: branch}, Statement: api.Statement{
			Source: `query q($n: String) { match { $p: Part { name: $n } $p $e:fits $q } return { $q.name } }`, Params: fmt.Appendf(nil, `{"n":%q}`, name),
		}})
		if err != nil {
			return err
		}
		var rows int64
		for batch, err := range result.Batches {
			if err != nil {
				return err
			}
			rows += batch.NumRows()
		}
		if rows != 1 {
			f.t.Errorf("%s was acknowledged on %s, and another server has %d of it", name, branch, rows)
		}
		return nil
	})
}

// throughBranch writes a part on a branch of its own, and merges that into main.
func (f *fleet) throughBranch(ctx context.Context, name string) (writer *member, ok bool) {
	// A killed server may have done what it never answered.
	excused := func(err error, again bool, kind api.Kind) error {
		if err != nil && again && api.ErrorOf(err).Kind == kind {
			return nil
		}
		return err
	}
	if _, ok = f.do("create "+name, nil, func(m *member, again bool) error {
		_, err := m.CreateBranch(ctx, api.BranchCreateRequest{Name: name})
		return excused(err, again, api.Exists)
	}); !ok {
		return nil, false
	}
	if writer, ok = f.insert(ctx, name, name); !ok {
		return nil, false
	}
	f.see(ctx, writer, name, name)
	if writer, ok = f.do("merge "+name, nil, func(m *member, _ bool) error {
		_, err := m.Merge(ctx, api.MergeRequest{Source: name})
		return err
	}); ok {
		f.do("delete "+name, nil, func(m *member, again bool) error {
			_, err := m.DeleteBranch(ctx, name)
			return excused(err, again, api.NotFound)
		})
	}
	return writer, ok
}

func (f *fleet) client(ctx context.Context, id, rounds int) {
	for round := 0; round < rounds && !f.t.Failed(); round++ {
		name := fmt.Sprintf("c%d-r%d", id, round)
		var writer *member
		var ok bool
		if (id+round)%8 == 0 {
			writer, ok = f.throughBranch(ctx, name)
		} else {
			writer, ok = f.insert(ctx, omnigraph.Main, name)
		}
		if ok {
			f.mu.Lock()
			f.acknowledged = append(f.acknowledged, name)
			f.mu.Unlock()
			f.see(ctx, writer, omnigraph.Main, name)
		}
		if f.done.Add(1) == f.half {
			close(f.halfway)
		}
	}
}

func TestThreeServersOnOneBucket(t *testing.T) {
	const clients = 64
	rounds := storetest.Rounds(1, 16)
	bucket := s3test.Start(t)
	ctx, stop := context.WithTimeout(t.Context(), time.Duration(rounds)*3*time.Minute)
	defer stop()
	graph, err := omnigraph.Init(ctx, bucket.URI, "node Part { name: String @key }\nedge Fits: Part -> Part", &omnigraph.Options{Store: bucket.Store})
	storetest.Must(t, err)
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	storetest.Must(t, os.WriteFile(policy, []byte(`version: 1
groups: {all: [default]}
rules: [{id: all, allow: {actors: {group: all}, actions: [read, change, branch_create, branch_merge, branch_delete]}}]`), 0o666))

	f := &fleet{t: t, half: int64(clients * rounds / 2), halfway: make(chan struct{})}
	for range 3 {
		f.servers = append(f.servers, startMember(t, bucket.URI, policy, bucket.Env))
	}
	var working, meanwhile sync.WaitGroup
	started, writes := time.Now(), 0
	for id := range clients {
		// Some go round once more, so that writes and merges also begin after the kill.
		own := rounds
		if id%8 == 7 || id%16 == 1 {
			own++
		}
		writes += own
		working.Go(func() { f.client(ctx, id, own) })
	}
	finished := make(chan struct{})
	meanwhile.Go(func() {
		select {
		case <-f.halfway:
			t.Logf("killing a server after %s", time.Since(started))
			victim := slices.MaxFunc(f.servers, func(a, b *member) int { return cmp.Compare(a.busy.Load(), b.busy.Load()) })
			victim.killed.Store(true)
			if err := victim.process.Kill(); err != nil {
				t.Error(err)
			}
			// Until it is reaped it looks alive, as on another machine, and the others wait out its lease.
			if rounds == 1 {
				victim.reap()
			}
		case <-finished:
		}
	})
	optimized := 0
	meanwhile.Go(func() {
		for ; ; optimized++ {
			if _, err := graph.Optimize(ctx, nil); err != nil {
				t.Errorf("optimize: %v", err)
			}
			select {
			case <-finished:
				return
			case <-time.After(250 * time.Millisecond):
			}
		}
	})
	working.Wait()
	close(finished)
	meanwhile.Wait()
	t.Logf("%d writes and %d runs of optimize in %s", len(f.acknowledged), optimized+1, time.Since(started))
	if f.interrupted.Load() == 0 {
		t.Error("the kill interrupted no call")
	}
	if t.Failed() {
		return
	}

	for _, name := range f.acknowledged {
		f.see(ctx, nil, omnigraph.Main, name)
	}
	_, err = graph.Recover(ctx)
	storetest.Must(t, err)
	head, err := graph.Snapshot(ctx, omnigraph.At{})
	storetest.Must(t, err)
	for _, table := range head.Tables() {
		if table.Rows != int64(writes) || len(f.acknowledged) != writes {
			t.Errorf("%s has %d rows after %d acknowledged writes of %d", table.Key, table.Rows, len(f.acknowledged), writes)
		}
	}
	report, err := graph.Verify(ctx, nil)
	if err != nil || len(report.Problems) > 0 {
		t.Errorf("verify: %+v, %v", report, err)
	}
}
