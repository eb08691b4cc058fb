package cluster

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func lifecycle(w works) {
	ctx := w.Context()
	w.declare(twoGraphs)
	w.expect(w.apply().Report, "!state_missing")
	w.start()
	w.expect(Import(ctx, w.dir).Report, "!state_already_exists")
	if again := w.converge(); again.Written || again.Seen.Revision != 2 {
		w.Errorf("a second apply: %+v", again)
	}

	w.write("parts.pg", weighedSchema, "queries/heavy.gq", heavyQuery)
	w.declare(oneGraph)
	if served := w.serves("old", "parts").Graphs["parts"]; len(served.Queries) != 1 || !served.FixedSchema {
		w.Errorf("before the apply, serves %+v", served)
	}
	w.approve("old")
	const want = "delete graph.old applied, update graph.parts derived, update policy.floor applied, " +
		"create query.parts.heavy applied, delete schema.old applied, update schema.parts applied"
	plan := Plan(ctx, w.dir)
	if outline(plan.Changes) != want || !plan.Gates[0].Satisfied || !plan.Changes[2].Rebinds || len(plan.Changes[5].Migration.Steps) != 1 {
		w.Fatalf("plan %+v", plan)
	}
	if out := w.converge(); outline(out.Changes) != want || out.Applied != 5 || out.Seen.ConfigDigest != plan.Desired.Digest {
		w.Errorf("apply %+v", out)
	}
	served := w.serves("parts").Graphs["parts"]
	if served.Queries["heavy"] != heavyQuery || w.rows(served.Graph) != 1 || w.schema("parts") != weighedSchema || w.keys(graphKey("old")) != nil {
		w.Errorf("serves %+v, and keeps %v", served, w.keys(graphKey("old")))
	}
	if a := w.applied(); Owner(ctx, a.GraphURI("new")) != a.root.URI() || Owner(ctx, a.root.uri("sub/graphs/new.omni")) != "" {
		w.Error("a graph has the wrong owner")
	}

	// The same configuration and the same graph again, but that approval is used up.
	w.declare(twoGraphs)
	w.converge()
	w.declare(oneGraph)
	w.expect(w.apply().Report, "apply_dependency_blocked")
}

func TestLifecycleInAFolder(t *testing.T) {
	w := newWorks(t, "")
	w.storage = "data"
	lifecycle(w)
	_, err := os.Stat(filepath.Join(w.dir, "data", ledgerKey))
	must(t, err)
}

func TestLifecycleOnS3(t *testing.T) {
	s3 := s3test.Start(t)
	s3.Setenv(t)
	w := newWorks(t, "")
	w.storage = s3.URI
	lifecycle(w)
}

func TestGraphThatWaitsForDeletionStaysGuarded(t *testing.T) {
	w := appliedWorks(t, "providers: {embedding: {fake: {kind: mock}}}\n"+strings.Replace(twoGraphs, "old.pg", "old.pg, embedding_provider: fake", 1))
	for _, body := range []string{oneGraph, strings.Replace(oneGraph, "floor:", "renamed:", 1), "graphs: {parts: {schema: parts.pg}}"} {
		w.declare(body)
		out := w.apply()
		w.expect(out.Report, "apply_dependency_blocked")
		served := w.serves("old", "parts").Graphs
		if out.Converged || served["old"].Policy == nil || (served["parts"].Policy != nil) != strings.Contains(body, "policies") || w.apply().Written {
			t.Errorf("%s: %s", body, outline(out.Changes))
		}
	}
	w.approve("old")
	w.write("parts.pg", weighedSchema)
	w.expect(w.apply().Report, "approval_stale", "apply_dependency_blocked")
	w.expect(Approve(t.Context(), w.dir, "graph.parts", "deploy").Report, "!approval_not_required")

	w.declare(twoGraphs)
	for address, s := range w.converge().Statuses {
		if s.Status != applied {
			t.Errorf("%s is still %+v", address, s)
		}
	}
}

func TestRefusedMigrationHoldsOnlyItsGraphAndDeletions(t *testing.T) {
	w := appliedWorks(t, twoGraphs)
	w.write("parts.pg", "node Part { name: I64 @key }", "queries/all.gq", "// edited\n"+allQuery, "floor.yaml", floorPolicy+"# edited\n")
	w.declare(strings.Replace(oneGraph, "graphs:\n", "graphs:\n  tools: {schema: old.pg}\n", 1))
	w.approve("old")
	w.expect(w.apply().Report, "!schema_apply_failed", "graph_delete_skipped", "apply_dependency_blocked")
	served := w.serves("old", "parts", "tools").Graphs
	policies, err := w.applied().Policies(t.Context())
	if err != nil || served["parts"].Queries["all"] != allQuery || !strings.Contains(policies["parts"].Text, "edited") {
		t.Errorf("serves %+v with %v, %v", served, policies, err)
	}
}

func TestGraphInTheWayIsNotMigratedUnasked(t *testing.T) {
	w := newWorks(t, oneGraph)
	w.expect(Import(t.Context(), w.dir).Report)
	_, err := omnigraph.Init(t.Context(), w.applied().GraphURI("parts"), weighedSchema, nil)
	must(t, err)
	for range 2 {
		w.expect(w.apply().Report, "!graph_create_failed", "apply_dependency_blocked")
	}
	w.expect(Refresh(t.Context(), w.dir).Report)
	if w.converge(); w.schema("parts") != partsSchema {
		t.Error(w.schema("parts"))
	}
}

func TestRefreshFindsDrift(t *testing.T) {
	w, ctx := appliedWorks(t, twoGraphs), t.Context()
	w.write("parts.pg", "// a comment changes no graph\n"+partsSchema)
	w.converge()
	if s := Refresh(ctx, w.dir).Statuses["schema.parts"]; s.Status != applied {
		t.Errorf("after a comment: %+v", s)
	}

	_, err := w.graph("parts").ApplySchema(ctx, api.SchemaApplyRequest{Source: weighedSchema})
	must(t, err)
	must(t, w.applied().root.erase(ctx, "old"))
	w.serves("parts")
	must(t, bucket.Put(ctx, textKey("policy.floor", digestOf(floorPolicy)), []byte("version: 1")))
	must(t, bucket.Delete(ctx, textKey("query.parts.all", digestOf(allQuery))))
	for _, verb := range []func(context.Context, string) StatusOutput{ReadStatus, Refresh} {
		w.expect(verb(ctx, w.dir).Report, "catalog_payload_mismatch", "catalog_payload_missing")
		if _, _, err := w.boot(); !errors.Is(err, omnigraph.ErrDamaged) {
			t.Errorf("a server starts without its policy: %v", err)
		}
	}
	const want = "create graph.old applied, update graph.parts derived, create policy.floor applied, " +
		"create query.parts.all applied, create schema.old applied, update schema.parts applied"
	if got := outline(w.converge().Changes); got != want || strings.Contains(w.schema("parts"), "weight") {
		t.Error(got)
	}
	w.serves("old", "parts")
}

func TestProviderKeyIsReadOnlyByTheServer(t *testing.T) {
	t.Setenv("WORKS_KEY", "")
	w := appliedWorks(t, "providers: {embedding: {e: {base_url: 'http://127.0.0.1:1', model: m, api_key: '${WORKS_KEY}'}}}\n"+
		strings.Replace(twoGraphs, "old.pg", "old.pg, embedding_provider: e", 1))
	if _, skipped, _ := w.boot(); len(skipped) != 1 || !strings.Contains(skipped[0].Error(), "WORKS_KEY") {
		t.Errorf("skipped %v", skipped)
	}
	t.Setenv("WORKS_KEY", "hush")
	w.serves("old", "parts")
}

func TestLock(t *testing.T) {
	w, ctx := appliedWorks(t, oneGraph), t.Context()
	w.expect(ForceUnlock(ctx, w.dir, "A").Report, "!state_lock_missing")
	must(t, bucket.Put(ctx, lockKey, []byte(`{"version":1,"lock_id":"A","operation":"apply","created_at":"2026-01-31T10:00:00.5Z","pid":7}`)))
	w.expect(w.apply().Report, "!state_lock_held")
	w.expect(ForceUnlock(ctx, w.dir, "B").Report, "!state_lock_id_mismatch")
	if seen := ReadStatus(ctx, w.dir).Seen; !seen.Locked || seen.LockID != "A" || seen.PID != 7 {
		t.Errorf("status %+v", seen)
	}
	w.serves("parts")
	w.expect(ForceUnlock(ctx, w.dir, "A").Report)
	w.converge()
}

func TestLedgerIsNotWrittenOverAnother(t *testing.T) {
	w, ctx := appliedWorks(t, oneGraph), t.Context()
	w.declare("state: {lock: false}\n" + oneGraph)
	w.write("queries/all.gq", "// edited\n"+allQuery)
	const theirs = `{"version":1,"applied_revision":{"resources":{}}}`
	inner := bucket
	bucket = storetest.Wrap(inner, storetest.Hooks{Before: func(ctx context.Context, op storetest.Op) error {
		if strings.HasSuffix(op.Key, ".gq") {
			return inner.Put(ctx, ledgerKey, []byte(theirs))
		}
		return nil
	}})
	out := w.apply()
	w.expect(out.Report, "state_lock_disabled", "!state_cas_mismatch")
	if data, _ := inner.Get(ctx, ledgerKey); string(data) != theirs || out.Converged || out.Applied != 0 {
		t.Errorf("%+v left %s", out, data)
	}
	for text, code := range map[string]string{`{"version":2,"more":1}`: "!unsupported_state_version", `{"version":1,"more":1}`: "!invalid_state_json", "": "!invalid_state_json"} {
		must(t, inner.Put(ctx, ledgerKey, []byte(text)))
		w.expect(w.apply().Report, "state_lock_disabled", code)
	}
}

// killedApply applies on a copy of a bucket that fails everything after some writes, and then frees the lock.
func (w works) killedApply(base objstore.Store, writes int64) (finished bool) {
	memory := storetest.Clone(base)
	var done atomic.Int64
	bucket = storetest.Wrap(memory, storetest.Hooks{Before: func(_ context.Context, op storetest.Op) error {
		if op.Kind.Writes() && done.Add(1) > writes || done.Load() > writes {
			return storetest.ErrInjected
		}
		return nil
	}})
	out := w.apply()
	if bucket = memory; ReadStatus(w.Context(), w.dir).Seen.Locked {
		w.expect(ForceUnlock(w.Context(), w.dir, out.Seen.AcquiredID).Report)
	}
	return done.Load() <= writes
}

func TestApplyKilledAtEveryWrite(t *testing.T) {
	w := appliedWorks(t, twoGraphs)
	base := bucket
	next := strings.ReplaceAll(twoGraphs, "old:", "tools:")
	next = strings.Replace(next, "old]", "tools]", 1)
	forward := func() {
		w.write("parts.pg", weighedSchema, "queries/heavy.gq", heavyQuery)
		w.declare(next)
	}
	forward()
	w.approve("old")
	refusals := 0
	for writes, finished := int64(0), false; !finished; writes++ {
		forward()
		finished = w.killedApply(base, writes)
		killed := storetest.Clone(bucket)

		// Whatever a server then starts is whole and guarded.
		config, _, _ := w.boot()
		for id, g := range config.Graphs {
			if g.Policy == nil || id != "tools" && w.rows(g.Graph) != 1 {
				t.Fatalf("after %d writes, serves %s as %+v", writes, id, g)
			}
		}

		w.converge()
		served := w.serves("parts", "tools").Graphs["parts"]
		stamped, _ := bucket.Get(t.Context(), w.keys(approvalsDir)[0])
		left := append(w.keys(graphKey("old")), w.keys(intentsDir)...)
		if w.rows(served.Graph) != 1 || w.schema("parts") != weighedSchema || left != nil || !strings.Contains(string(stamped), `"consumed_at": "`) {
			t.Fatalf("after %d writes and a second apply, left %v and %s", writes, left, stamped)
		}

		// Or the change is withdrawn: the ledger must not go on believing what it said before.
		bucket = killed
		w.write("parts.pg", partsSchema, "queries/heavy.gq", "")
		w.declare(twoGraphs)
		out := w.apply()
		config, _, _ = w.boot()
		if _, servesOld := config.Graphs["old"]; w.schema("parts") != partsSchema || servesOld != out.OK {
			t.Fatalf("after %d writes and a way back: %+v", writes, out.Report)
		}
		if !out.OK {
			refusals++
		}
	}
	if refusals == 0 {
		t.Error("no kill fell within the deletion")
	}
}
