package server

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// holdWrites stops the next write in the store until release. It returns once
// the write that begin starts has got there.
func (f *fixture) holdWrites(begin func()) (release func()) {
	reached, released := make(chan struct{}), make(chan struct{})
	arrive := sync.OnceFunc(func() { close(reached) })
	f.before.Store(new(func(ctx context.Context, op storetest.Op) error {
		if op.Kind.Writes() {
			arrive()
			select {
			case <-released:
			case <-ctx.Done():
				f.before.Store(nil)
				return ctx.Err()
			}
		}
		return nil
	}))
	var running sync.WaitGroup
	running.Go(begin)
	<-reached
	return func() {
		close(released)
		running.Wait()
	}
}

func TestOneActorsLimitsSpareTheOthers(t *testing.T) {
	big := jsonOf("query", readParts+strings.Repeat(" ", 800))
	for unit, c := range map[string]struct {
		limits        Limits
		request, body string
	}{
		"1 writes":   {Limits{ActorWrites: 1}, "POST ~/branches/merge", `{"source":"draft","dry_run":true,"target":"other"}`},
		"1 requests": {Limits{ActorRequests: 1}, "GET ~/schema", ""},
		"1000 bytes": {Limits{ActorBytes: 1000}, "POST ~/query", big},
	} {
		f := start(t, withLimits(c.limits))
		f.branch("draft", "main")
		f.branch("other", "main")
		release := f.holdWrites(func() { f.do("owner", "POST ~/mutate", adding("x")).want(t, 200) })
		if r := f.do("owner", c.request, c.body).want(t, 429, unit, `"code":"too_many_requests"`); r.Header.Get("Retry-After") != "1" {
			t.Errorf("429 with the headers %v", r.Header)
		}
		f.do("second", c.request, c.body).want(t, 200)
		release()
		for range 3 {
			f.do("owner", c.request, c.body).want(t, 200)
		}
	}
}

// manyParts makes an answer too long to hold back, and a cross product that never ends.
func manyParts(f *fixture) {
	var lines strings.Builder
	for i := range 3000 {
		lines.WriteString(partLine(fmt.Sprintf("%0200d", i)))
	}
	f.load("main", lines.String())
}

const (
	allTriples = `query q() { match { $a: Part $b: Part $c: Part } return { $a.name, $b.name as b, $c.name as c } }`
	sortedAll  = `query q() { match { $a: Part $b: Part } return { $a.name, $b.name as b } order { $a.name desc, b } }`
)

func TestRequestsCannotRaiseTheQueryLimits(t *testing.T) {
	f := start(t, withLimits(Limits{QueryMemory: 1 << 20}))
	manyParts(f)
	for _, asked := range []int64{0, -1, 1 << 40} {
		f.do("owner", "POST ~/query", jsonOf("query", sortedAll, "memory_limit", asked)).want(t, 400, "limit_exceeded")
	}
	f = start(t, withLimits(Limits{QueryTimeout: 20 * time.Millisecond}))
	f.before.Store(new(func(ctx context.Context, _ storetest.Op) error {
		if ctx.Done() == nil {
			return nil
		}
		<-ctx.Done()
		return ctx.Err()
	}))
	f.do("owner", "POST ~/query", jsonOf("query", readParts, "timeout_ms", 1e9)).want(t, 504, "server's time limit")
	f.do("owner", "POST ~/mutate", adding("x")).want(t, 504, "server's time limit")
}

func TestALoadIsBoundedByWhatItExpandsTo(t *testing.T) {
	f := start(t, withLimits(Limits{LoadBytes: 100_000}))
	manyParts(f)
	before := f.heads()
	gzipped := func(text string) string {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		must(io.WriteString(w, text))
		storetest.Must(t, w.Close())
		return packed.String()
	}
	parquet := f.do("owner", "POST ~/export", `{"format":"parquet","type_names":["Part"]}`).want(t, 200).text
	for name, body := range map[string]string{
		"Part.jsonl.gz":   gzipped(strings.Repeat(partLine("x"), 10_000)),
		"Part.parquet":    parquet,
		"Part.parquet.gz": gzipped(parquet + strings.Repeat("\x00", 200_000)),
	} {
		if len(body) > 100_000 {
			t.Fatalf("%s has %d bytes before it expands", name, len(body))
		}
		f.do("owner", "POST ~/load/stream?name="+name, body).want(t, 400, "limit_exceeded", "100000 bytes")
	}
	if after := f.heads(); after != before {
		t.Errorf("%s became %s", before, after)
	}
	f.do("owner", "POST ~/load/stream?name=Part.jsonl.gz", gzipped(strings.Repeat(partLine("x"), 1000))).want(t, 200)
}

func TestASlowReaderHoldsNoQuerySlot(t *testing.T) {
	f := start(t, withLimits(Limits{ActorQueries: 1}))
	manyParts(f)
	result := must(f.client("owner").Query(t.Context(), api.QueryRequest{Statement: api.Statement{Source: allTriples}}))
	for _, err := range result.Batches {
		storetest.Must(t, err)
		f.do("owner", "POST ~/query", jsonOf("query", readParts)).want(t, 200, "bolt")
		break
	}
}

// dial sends the start of a request by hand.
func (f *fixture) dial(line, rest string) net.Conn {
	conn := must(net.Dial("tcp", strings.TrimPrefix(f.url, "http://")))
	f.t.Cleanup(func() { _ = conn.Close() })
	must(fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n%s", line, tokenOf("owner"), rest))
	return conn
}

func answerOn(conn net.Conn) response {
	r := must(http.ReadResponse(bufio.NewReader(conn), must(http.NewRequest(http.MethodPost, "/", nil))))
	defer func() { _ = r.Body.Close() }()
	return response{r, string(must(io.ReadAll(r.Body)))}
}

func TestAnUnfinishedUploadLoadsNothing(t *testing.T) {
	f := start(t, withLimits(Limits{StallTimeout: 200 * time.Millisecond, ActorRequests: 1}))
	before, line := f.heads(), partLine("x")
	for _, begun := range []string{
		"Content-Length: 1000\r\n\r\n" + line,
		fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n", len(line), line),
	} {
		conn := f.dial("POST /graphs/g/load/stream", begun)
		storetest.Must(t, conn.(*net.TCPConn).CloseWrite())
		if r := answerOn(conn); r.StatusCode != 400 {
			t.Errorf("after a break: %d %s", r.StatusCode, r.text)
		}
		answerOn(f.dial("POST /graphs/g/load/stream", begun)).want(t, 400, "sent nothing")
	}
	if after := f.heads(); after != before {
		t.Errorf("%s became %s", before, after)
	}
}

func TestAStalledReaderIsDropped(t *testing.T) {
	f := start(t, withLimits(Limits{StallTimeout: 200 * time.Millisecond}))
	manyParts(f)
	body := jsonOf("query", allTriples)
	f.dial("POST /graphs/g/query", fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), body))
	for !strings.Contains(f.log.String(), `"status":499`) {
		time.Sleep(10 * time.Millisecond)
	}
}

// serve runs the fixture's server by itself, on another port.
func (f *fixture) serve() (stop func(), stopped <-chan error) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	f.url = "http://" + l.Addr().String()
	ctx, stop := context.WithCancel(f.t.Context())
	result := make(chan error, 1)
	go func() { result <- f.server.Serve(ctx, l) }()
	return stop, result
}

func TestShutdownLetsAWriteFinish(t *testing.T) {
	f := start(t)
	stop, stopped := f.serve()
	release := f.holdWrites(func() { f.do("owner", "POST ~/mutate", adding("x")).want(t, 200) })
	stop()
	for {
		conn, err := net.Dial("tcp", strings.TrimPrefix(f.url, "http://"))
		if err != nil {
			break
		}
		_ = conn.Close()
	}
	select {
	case err := <-stopped:
		t.Fatalf("Serve returned %v with a request under way", err)
	default:
	}
	release()
	storetest.Must(t, <-stopped)
}

func TestShutdownCancelsWhatOutlastsIt(t *testing.T) {
	f := start(t, withLimits(Limits{ShutdownTimeout: time.Millisecond}))
	stop, stopped := f.serve()
	reached := make(chan struct{})
	f.before.Store(new(func(ctx context.Context, _ storetest.Op) error {
		close(reached)
		<-ctx.Done()
		f.before.Store(nil)
		return ctx.Err()
	}))
	f.dial("GET /graphs/g/schema", "\r\n")
	<-reached
	stop()
	storetest.Must(t, <-stopped)
	if log := f.log.String(); !strings.Contains(log, `"kind":"canceled"`) {
		t.Errorf("Serve returned before its request ended:\n%s", log)
	}
}

func TestAnOpenServerOnLoopbackIgnoresOtherNames(t *testing.T) {
	f := start(t, unauthenticated)
	stop, stopped := f.serve()
	for host, status := range map[string]int{"": 200, "localhost:1": 200, "[::1]": 200, "graphs.example": 403, "localhost.example:80": 403} {
		req := f.request("", "GET ~/schema", nil)
		req.Host = host // only the header: the connection is to loopback
		send(req).want(t, status)
	}
	stop()
	storetest.Must(t, <-stopped)
}

func TestAPanicIsAnError(t *testing.T) {
	f := start(t, withLimits(Limits{ActorRequests: 1}))
	f.before.Store(new(func(context.Context, storetest.Op) error { panic(errors.New("on purpose")) }))
	f.do("owner", "GET ~/schema", "").want(t, 500, "in its log")
	f.do("owner", "POST ~/mcp", samples()["cluster_mcp"].body, mcpHeaders...).want(t, 200, "in its log")
	f.before.Store(nil)
	f.do("owner", "GET ~/schema", "").want(t, 200)
	f.do("owner", "GET /metrics", "").want(t, 200,
		`omnigraph_http_requests_total{route="GET /graphs/{graph_id}/schema",status="500"} 1`,
		`omnigraph_http_request_duration_seconds_bucket{route="GET /graphs/{graph_id}/schema",le="+Inf"} 2`,
		`omnigraph_http_requests_in_flight{route="GET /metrics"} 1`)
}
