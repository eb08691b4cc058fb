package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

// largeSort needs more than a query may hold unreserved, before its first row.
var largeSort = fmt.Sprintf(`query q() { match { $a: Part $b: Part $b.name < "%0200d" } return { $a.name, $b.name as b } order { $a.name desc, b } }`, 150)

// startFull starts a server of which one query has reserved all the memory until release.
func startFull(t *testing.T) (f *fixture, release func()) {
	f = start(t, withLimits(Limits{TotalQueryMemory: 512 << 20, QueryTimeout: time.Minute}))
	manyParts(f)
	holding, release := context.WithCancel(t.Context())
	t.Cleanup(release)
	f.plan(holding, "owner", allTriples)
	return f, release
}

// plan goes past HTTP, so that the test decides when the rows are read.
func (f *fixture) plan(ctx context.Context, name, source string) *api.Result {
	a := f.server.actors[slices.IndexFunc(f.server.actors, func(a *actor) bool { return a.name == name })]
	return must(f.server.graphs["g"].As(a.name, a.quota).Query(ctx, api.QueryRequest{Statement: api.Statement{Source: source}}))
}

func countRows(result *api.Result) (rows int64, _ error) {
	for batch, err := range result.Batches {
		if err != nil {
			return rows, err
		}
		rows += batch.NumRows()
	}
	return rows, nil
}

func TestQueriesShareTheTotalMemory(t *testing.T) {
	f, release := startFull(t)
	if rows, err := countRows(f.plan(t.Context(), "second", readParts)); rows != 3002 || err != nil {
		t.Errorf("a small query gave %d rows and %v", rows, err)
	}
	impatient, stop := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer stop()
	if rows, err := countRows(f.plan(impatient, "second", largeSort)); rows != 0 || !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with no room, a large query gave %d rows and %v", rows, err)
	}

	waiting := f.plan(t.Context(), "second", largeSort)
	release()
	if rows, err := countRows(waiting); rows != 3002*150 || err != nil || waiting.Summary().Commit == "" {
		t.Errorf("with room again, a large query gave %d rows and %v", rows, err)
	}
}

// To start again would repeat the rows already given.
func TestAQueryThatNeedsMemoryAfterItsFirstRowsIsRefused(t *testing.T) {
	const notes, plain = 3000, 2000
	f, release := startFull(t)
	must(f.graph.ApplySchema(t.Context(), schema+"node Note { name: String @key  text: String }", nil))
	var lines strings.Builder
	for i := range notes {
		fmt.Fprintf(&lines, `{"type":"Note","data":{"name":"%04d","text":"%0*d"}}`+"\n", i, guard.SmallQuery/plain, i)
	}
	f.load("main", lines.String())
	// The join is built only once a row fails the first term.
	late := fmt.Sprintf(`query q() { match { $a: Note  $a.name < "%04d" or exists { $b: Note  $b.text = $a.text } } return { $a.name } }`, plain)

	rows, err := countRows(f.plan(t.Context(), "second", late))
	wantKind(t, err, api.TooManyRequests, "after its first rows")
	if rows == 0 || rows > plain {
		t.Errorf("%d rows came before the refusal", rows)
	}
	release()
	// It has to wait its turn, as the reservation ends in the background.
	must(countRows(f.plan(t.Context(), "second", largeSort)))
	if rows, err := countRows(f.plan(t.Context(), "second", late)); rows != notes || err != nil {
		t.Errorf("with room again, it gave %d rows and %v", rows, err)
	}
}

func TestASchemaChangeFailsAQueryThatWaitedForMemory(t *testing.T) {
	f, release := startFull(t)
	source := strings.Replace(largeSort, "as b", "as b, $a.weight", 1)
	dropped, retyped := f.plan(t.Context(), "second", source), f.plan(t.Context(), "second", source)
	release()

	must(f.graph.ApplySchema(t.Context(), strings.Replace(schema, "weight: F64?", "", 1), nil))
	_, err := countRows(dropped)
	wantKind(t, err, api.Invalid, "weight")

	must(f.graph.ApplySchema(t.Context(), strings.Replace(schema, "weight: F64?", "weight: String?", 1), nil))
	_, err = countRows(retyped)
	wantKind(t, err, api.Conflict, "the schema changed")

	if rows, err := countRows(f.plan(t.Context(), "second", source)); rows != 3002*150 || err != nil {
		t.Errorf("after the failures, a large query gave %d rows and %v", rows, err)
	}
}
