// Command commits measures many small writes that share commits, beside our own
// lone writer and those of SQLite and Ladybug, and mutations of many rows.
//
// Each small write adds a node and an edge from it, and is durable when it returns.
// The parts for -only are library, peers, http, s3, upsert and update.
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
	_ "github.com/omnigraph-go/omnigraph/objstore/s3"
)

const (
	schema = `
node Part { code: String @key  grams: I64  note: String? }
edge Fits: Part -> Part
`
	addLinked = `query add($code: String) { insert Part { code: $code, grams: 1 }  insert Fits { from: $code, to: "hub" } }`
	crowd     = 64
)

type suite struct {
	*harness.Run
	span time.Duration
	// lone and shared are the library's writes a second, once they are measured.
	lone, shared float64
}

func main() {
	harness.Main("commits", func(ctx context.Context, r *harness.Run) error {
		s := &suite{Run: r, span: harness.Pick(r, time.Second, 5*time.Second, 20*time.Second)}
		for _, part := range []struct {
			name string
			run  func(context.Context) error
		}{{"library", s.library}, {"peers", s.peers}, {"http", s.http}, {"s3", s.s3}, {"upsert", s.upsert}, {"update", s.update}} {
			if r.Wants(part.name) {
				if err := part.run(ctx); err != nil {
					return fmt.Errorf("%s: %w", part.name, err)
				}
			}
		}
		return nil
	})
}

func newGraph(ctx context.Context, uri string) (*omnigraph.Graph, error) {
	g, err := omnigraph.Init(ctx, uri, schema, nil)
	if err == nil {
		_, err = g.Mutate(ctx, omnigraph.Query{Source: `query hub() { insert Part { code: "hub", grams: 1 } }`}, nil)
	}
	return g, err
}

// rate has some writers each start a write when its last has returned. It returns
// the writes a second and a note of the commits, once it has found every write in the graph.
func (s *suite) rate(ctx context.Context, g *omnigraph.Graph, writers int, write func(code string) error) (float64, string, error) {
	var writes atomic.Int64
	var group errgroup.Group
	start := time.Now()
	for range writers {
		group.Go(func() (err error) {
			for err == nil && time.Since(start) < s.span {
				err = write(fmt.Sprint("p", writes.Add(1)))
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return 0, "", err
	}
	took, n := time.Since(start), writes.Load()
	head, err := g.Snapshot(ctx, omnigraph.At{})
	if err != nil {
		return 0, "", err
	}
	if tables := head.Tables(); tables[0].Rows != n || tables[1].Rows != n+1 {
		return 0, "", fmt.Errorf("%d writes left %d edges and %d nodes", n, tables[0].Rows, tables[1].Rows)
	}
	return float64(n) / took.Seconds(), fmt.Sprintf("%d writes in %d commits", n, head.Version()-2), nil
}

func (s *suite) embedded(ctx context.Context, g *omnigraph.Graph, writers int) (float64, string, error) {
	return s.rate(ctx, g, writers, func(code string) error {
		_, err := g.Mutate(ctx, omnigraph.Query{Source: addLinked, Params: map[string]any{"code": code}}, &omnigraph.WriteOptions{ShareCommit: writers > 1})
		return err
	})
}

// library has one writer and then the crowd write a new graph, three times over. It
// reports the round with the median ratio, as the disk's speed wanders.
func (s *suite) library(ctx context.Context) error {
	if s.lone > 0 {
		return nil
	}
	type round struct {
		rates [2]float64
		note  string
	}
	rounds := make([]round, 3)
	for i := range rounds {
		for k, writers := range []int{1, crowd} {
			g, err := newGraph(ctx, filepath.Join(s.Dir, fmt.Sprint("round", i, "-", writers)))
			if err == nil {
				rounds[i].rates[k], rounds[i].note, err = s.embedded(ctx, g, writers)
			}
			if err != nil {
				return err
			}
		}
	}
	ratio := func(r round) float64 { return r.rates[1] / r.rates[0] }
	slices.SortFunc(rounds, func(a, b round) int { return cmp.Compare(ratio(a), ratio(b)) })
	s.lone, s.shared = rounds[1].rates[0], rounds[1].rates[1]
	note := fmt.Sprintf("%s; the other rounds gave %.1f and %.1f", rounds[1].note, ratio(rounds[0]), ratio(rounds[2]))
	s.reportRate("64 goroutines share commits", s.shared, "our lone writer", s.lone, 25, note)
	return nil
}

func (s *suite) reportRate(name string, ours float64, peer string, theirs, target float64, note string) {
	s.Report(harness.Row{Case: name, Unit: "/s", Ours: ours, PeerName: peer, Peer: theirs, HigherIsBetter: true, Target: target, Note: note})
}

func (s *suite) peers(ctx context.Context) error {
	if err := s.library(ctx); err != nil {
		return err
	}
	for _, peer := range []struct {
		name   string
		target float64
	}{{"SQLite", 1}, {"Ladybug", 0}} {
		var got struct {
			Writes, Edges int
			Seconds       float64
		}
		if _, err := harness.Python(ctx, &got, "commits/peer.py", strings.ToLower(peer.name), s.Dir, fmt.Sprint(s.span.Seconds())); err != nil {
			return err
		}
		if got.Edges != got.Writes {
			return fmt.Errorf("%s has %d edges after %d writes", peer.name, got.Edges, got.Writes)
		}
		s.reportRate("64 goroutines share commits", s.shared, peer.name, float64(got.Writes)/got.Seconds, peer.target, "the peer has one writer")
	}
	return nil
}

// http sends from this process, which so shares the cores with the server.
func (s *suite) http(ctx context.Context) error {
	if err := s.library(ctx); err != nil {
		return err
	}
	g, err := newGraph(ctx, filepath.Join(s.Dir, "served"))
	if err != nil {
		return err
	}
	url, stop, err := s.serve(ctx, g.URI())
	if err != nil {
		return err
	}
	defer stop()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: crowd}}
	rate, note, err := s.rate(ctx, g, crowd, func(code string) error {
		body := fmt.Sprintf(`{"query":%q,"params":{"code":%q}}`, addLinked, code)
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, url+"/graphs/default/mutate", strings.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s: %s", response.Status, text)
		}
		return err
	})
	s.reportRate("64 HTTP clients share commits", rate, "our lone writer", s.lone, 15, note)
	return err
}

func (s *suite) serve(ctx context.Context, uri string) (url string, stop func(), _ error) {
	if s.Binary == "" {
		return "", nil, errors.New("set OMNIGRAPH_BINARY to the omnigraph to measure")
	}
	ctx, kill := context.WithCancel(ctx)
	server := exec.CommandContext(ctx, s.Binary, "serve", "--store", uri, "--unauthenticated", "--share-commits", "--bind", "127.0.0.1:0", "--log-level", "error")
	server.Stderr = os.Stderr
	stop = func() {
		kill()
		_ = server.Wait() // it was killed
	}
	out, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	if err == nil {
		url, err = bufio.NewReader(out).ReadString('\n')
	}
	if err != nil {
		stop()
		return "", nil, fmt.Errorf("start a server: %w", err)
	}
	return strings.TrimSpace(url), stop, nil
}

func (s *suite) s3(ctx context.Context) error {
	return s.WithS3(ctx, func(moveAway func()) error {
		g, err := newGraph(ctx, "s3://graphs/shared")
		if err != nil {
			return err
		}
		moveAway()
		rate, note, err := s.embedded(ctx, g, crowd)
		s.reportRate(fmt.Sprintf("64 goroutines share commits, on S3 %s away", harness.Distance), rate, "goal", 200, 1, note)
		return err
	})
}
