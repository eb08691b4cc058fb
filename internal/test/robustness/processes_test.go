package robustness

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	writers        = 8
	writesEach     = 12
	writerVariable = "OMNIGRAPH_TEST_WRITER"
)

// TestMain makes the test binary one of the writer processes when asked to.
func TestMain(m *testing.M) {
	name, uri, isWriter := strings.Cut(os.Getenv(writerVariable), " ")
	if !isWriter {
		warmUp()
		os.Exit(m.Run())
	}
	work := keepWriting
	if strings.HasPrefix(name, counting) {
		work = keepCounting
	}
	if err := work(name, uri); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// keepWriting adds items, each with a link, and prints each that is acknowledged.
// It opens the graph afresh now and then, as a one-shot command does.
func keepWriting(name, uri string) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	var g *omnigraph.Graph
	for i := range writesEach {
		if i%4 == 0 {
			if g, err = omnigraph.Open(ctx, uri, nil); err != nil {
				return err
			}
		}
		item := fmt.Sprintf("%s-%d", name, i)
		if err := mutate(ctx, g, "", `insert Item { code: %[1]q }  insert Link { from: %[1]q, to: "a" }`, item); err != nil {
			return err
		}
		fmt.Println(item)
	}
	return nil
}

// runWriter returns the items that a writer acknowledged. A victim is killed in
// the middle of some write: at a moment when its own sidecar is in the store.
func runWriter(t *testing.T, store objstore.Store, uri string, env []string, n int, victim bool) (acknowledged []string) {
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = append(append(os.Environ(), env...), fmt.Sprintf("%s=w%d %s", writerVariable, n, uri))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Error(err)
		return nil
	}
	alive, exited := context.WithCancel(t.Context())
	var killer sync.WaitGroup
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if acknowledged = append(acknowledged, lines.Text()); victim && len(acknowledged) == n/2+1 {
			killer.Go(func() {
				for alive.Err() == nil && !isCommitting(alive, store, cmd.Process.Pid) {
					time.Sleep(200 * time.Microsecond)
				}
				_ = cmd.Process.Kill()
			})
		}
	}
	exited()
	killer.Wait()
	if err := cmd.Wait(); !victim && (err != nil || len(acknowledged) != writesEach) || stderr.Len() > 0 {
		t.Errorf("writer %d made %d writes: %v\n%s", n, len(acknowledged), err, &stderr)
	}
	return acknowledged
}

func isCommitting(ctx context.Context, store objstore.Store, pid int) bool {
	for info, err := range store.List(ctx, "__recovery") {
		if err == nil && strings.HasSuffix(info.Key, ".json") {
			if text, _ := store.Get(ctx, info.Key); bytes.Contains(text, fmt.Appendf(nil, `-%d","change"`, pid)) {
				return true
			}
		}
	}
	return false
}

func killWriters(t *testing.T, store objstore.Store, env []string) {
	seeded(t, store)
	acknowledged := make([][]string, writers)
	var all sync.WaitGroup
	for n := range writers {
		all.Go(func() { acknowledged[n] = runWriter(t, store, store.URI(), env, n, n%3 == 0) })
	}
	all.Wait()

	g := mustOpen(t, store)
	got, killed := mustDump(t, g), 0
	for n, items := range acknowledged {
		if len(items) < writesEach {
			killed++
		}
		for i := range writesEach {
			item := fmt.Sprintf("w%d-%d", n, i)
			nodes, edges := strings.Count(got, `"code":"`+item+`"`), strings.Count(got, `"from":"`+item+`"`)
			// Only the write that a victim was in the middle of may have gone either way.
			if nodes != edges || i < len(items) && nodes != 1 || i > len(items) && nodes != 0 {
				t.Errorf("%s has %d nodes and %d edges, and its writer acknowledged %d writes", item, nodes, edges, len(items))
			}
		}
	}
	if killed == 0 {
		t.Error("every victim finished before it could be killed")
	}
	storetest.Must(t, atRest(t.Context(), g, store))
}

func TestKilledProcessesOnDisk(t *testing.T) { killWriters(t, objstore.NewLocal(t.TempDir()), nil) }

func TestKilledProcessesOnS3(t *testing.T) {
	server := s3test.Start(t)
	killWriters(t, server.Store, server.Env)
}
