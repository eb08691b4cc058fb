package server

import (
	"bytes"
	"fmt"
	"maps"
	"runtime"
	runtimemetrics "runtime/metrics"
	"slices"
	"sync"
	"time"
)

const metricsMedia = "text/plain; version=0.0.4"

// durationBounds are the upper bounds of the histogram's buckets, in seconds.
var durationBounds = [...]float64{0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60}

// metrics are labelled by route and status alone. No caller can add a series, and
// none names a graph or an actor, so any token may read them.
type metrics []*series

// series counts the requests of one route.
type series struct {
	route string
	mu    sync.Mutex
	tally
}

type tally struct {
	running, in, out int64
	statuses         map[int]int64
	buckets          [len(durationBounds) + 1]int64
	seconds          float64
}

func (m *metrics) series(route string) *series {
	s := &series{route: route, tally: tally{statuses: map[int]int64{}}}
	*m = append(*m, s)
	return s
}

func (s *series) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running++
}

func (s *series) end(status int, took time.Duration, in, out int64) {
	bucket, _ := slices.BinarySearch(durationBounds[:], took.Seconds())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running--
	s.statuses[status]++
	s.buckets[bucket]++
	s.seconds += took.Seconds()
	s.in += in
	s.out += out
}

func (c *call) metrics(none) error {
	var text bytes.Buffer
	declare := func(name, kind, help string) {
		fmt.Fprintf(&text, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, kind)
	}
	// family writes a metric for each route that has been used. A sample's labels follow the route's.
	family := func(name, kind, help string, write func(t *tally, sample func(suffix, labels string, value any))) {
		declare(name, kind, help)
		for _, s := range c.s.metrics {
			s.mu.Lock()
			if s.running > 0 || len(s.statuses) > 0 {
				write(&s.tally, func(suffix, labels string, value any) {
					fmt.Fprintf(&text, "%s%s{route=%q%s} %v\n", name, suffix, s.route, labels, value)
				})
			}
			s.mu.Unlock()
		}
	}
	type sampler = func(suffix, labels string, value any)
	family("omnigraph_http_requests_total", "counter", "Requests answered. A stream that failed counts under the status of its error.", func(t *tally, sample sampler) {
		for _, status := range slices.Sorted(maps.Keys(t.statuses)) {
			sample("", fmt.Sprintf(`,status="%d"`, status), t.statuses[status])
		}
	})
	family("omnigraph_http_request_duration_seconds", "histogram", "Time from a request's headers to the end of its answer.", func(t *tally, sample sampler) {
		var count int64
		for i, bound := range durationBounds {
			count += t.buckets[i]
			sample("_bucket", fmt.Sprintf(`,le="%v"`, bound), count)
		}
		count += t.buckets[len(durationBounds)]
		sample("_bucket", `,le="+Inf"`, count)
		sample("_sum", "", t.seconds)
		sample("_count", "", count)
	})
	family("omnigraph_http_requests_in_flight", "gauge", "Requests under way.", func(t *tally, sample sampler) { sample("", "", t.running) })
	family("omnigraph_http_request_bytes_total", "counter", "Bytes of request bodies.", func(t *tally, sample sampler) { sample("", "", t.in) })
	family("omnigraph_http_response_bytes_total", "counter", "Bytes of answers.", func(t *tally, sample sampler) { sample("", "", t.out) })

	memory := []runtimemetrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/total:bytes"}}
	runtimemetrics.Read(memory)
	gauge := func(name, help string, value any) {
		declare(name, "gauge", help)
		fmt.Fprintln(&text, name, value)
	}
	gauge("omnigraph_graphs", "Graphs served.", len(c.s.graphs))
	gauge("go_goroutines", "Goroutines that exist.", runtime.NumGoroutine())
	gauge("go_memstats_heap_alloc_bytes", "Bytes of heap objects.", memory[0].Value.Uint64())
	gauge("go_memstats_sys_bytes", "Bytes obtained from the operating system.", memory[1].Value.Uint64())
	_, err := text.WriteTo(c.w.as(metricsMedia))
	return err
}
