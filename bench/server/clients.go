package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/harness"
)

var (
	client     = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1024}}
	errRefused = errors.New("too many requests")
)

// caller is an actor at one server. An actor's token is its name.
type caller struct {
	ctx        context.Context
	url, actor string
}

func (c caller) send(method, path, body string, answer io.Writer) error {
	req, err := http.NewRequestWithContext(c.ctx, method, c.url+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+c.actor)
	response, err := client.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		_, err = io.Copy(answer, response.Body)
		return err
	}
	text, _ := io.ReadAll(response.Body)
	if response.StatusCode == http.StatusTooManyRequests {
		return errRefused
	}
	return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, text)
}

// post checks that the answer holds a text.
func (c caller) post(path, holds, format string, args ...any) error {
	var answer strings.Builder
	err := c.send(http.MethodPost, "/graphs/default"+path, fmt.Sprintf(format, args...), &answer)
	if err == nil && !strings.Contains(answer.String(), holds) {
		err = fmt.Errorf("%s answered %.300s, without %s", path, &answer, holds)
	}
	return err
}

// work is what a client does over and over.
type work func(caller) error

func (s suite) lookUp(c caller) error {
	part := rand.N(s.parts)
	return c.post("/query", fmt.Sprintf(`[{"p.weight":%d}]`, part%1000),
		`{"query":"query q($n: String) { match { $p: Part { name: $n } } return { $p.weight } }","params":{"n":"p%d"}}`, part)
}

func (s suite) twoHops(c caller) error {
	return c.post("/query", `"row_count":10`,
		`{"query":"query q($n: String) { match { $p: Part { name: $n } $p fits $q $q fits $r } return { $r.name, $r.weight } order { $r.weight desc } limit 10 }","params":{"n":"p%d"}}`, rand.N(s.parts))
}

// scan crosses every edge.
func (s suite) scan(c caller) error {
	return c.post("/query", `"row_count":10`,
		`{"query":"query q() { match { $p: Part $p fits $q $q.weight > $p.weight } return { $p.weight, count($q) as n } order { n desc } limit 10 }"}`)
}

func (s suite) insert(c caller) error { return s.insertOn(c, "main") }

func (s suite) insertOn(c caller, branch string) error {
	return c.post("/mutate", `"affected_edges":1`,
		`{"query":"query q($n: String, $to: String) { insert Part { name: $n, weight: 1 } insert Fits { from: $n, to: $to } }","params":{"n":"n%d","to":"p%d"},"branch":%q}`,
		rand.Uint64(), rand.N(s.parts), branch)
}

func (s suite) viaBranch(c caller) error {
	branch := fmt.Sprint("b", rand.Uint64())
	err := c.post("/branches", branch, `{"name":%q}`, branch)
	if err == nil {
		err = s.insertOn(c, branch)
	}
	if err == nil {
		err = c.post("/branches/merge", `"branch_deleted":true`, `{"source":%q,"delete_branch":true}`, branch)
	}
	return err
}

// crowd is clients of one actor that do the same work, spread over the servers.
type crowd struct {
	urls    []string
	actor   string
	clients int
	work    work
}

// tally is what a crowd got done.
type tally struct {
	times   []time.Duration // sorted
	refused int
	elapsed time.Duration
}

func (t tally) rate() float64 { return float64(len(t.times)) / t.elapsed.Seconds() }

func (t tally) percentile(p int) float64 {
	if len(t.times) == 0 {
		return 0
	}
	return harness.Millis(t.times[len(t.times)*p/100])
}

// refusedPause is all that a refused client waits: a hundredth of what it is asked to.
const refusedPause = 10 * time.Millisecond

// measure runs crowds side by side, after one warming call of each at each server.
// Work that has begun when the time is up is waited for, and counts.
func (s suite) measure(ctx context.Context, crowds ...crowd) ([]tally, error) {
	for _, c := range crowds {
		for _, url := range c.urls {
			if err := c.work(caller{ctx, url, c.actor}); err != nil {
				return nil, err
			}
		}
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var (
		running sync.WaitGroup
		mu      sync.Mutex
		tallies = make([]tally, len(crowds))
		start   = time.Now()
	)
	for i, c := range crowds {
		for n := range c.clients {
			running.Go(func() {
				var own tally
				for begun := time.Now(); begun.Sub(start) < s.span && ctx.Err() == nil; begun = time.Now() {
					switch err := c.work(caller{ctx, c.urls[n%len(c.urls)], c.actor}); {
					case errors.Is(err, errRefused):
						own.refused++
						time.Sleep(refusedPause)
					case err != nil:
						fail(err)
					default:
						own.times = append(own.times, time.Since(begun))
					}
				}
				mu.Lock()
				defer mu.Unlock()
				tallies[i] = tally{append(tallies[i].times, own.times...), tallies[i].refused + own.refused, time.Since(start)}
			})
		}
	}
	running.Wait()
	for _, t := range tallies {
		slices.Sort(t.times)
	}
	return tallies, context.Cause(ctx)
}
