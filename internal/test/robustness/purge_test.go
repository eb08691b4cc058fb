package robustness

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const clinic = `
node Patient { name: String @key  note: String @index  scan: Blob?  former: String? }
node Ward { name: String @key  beds: I32 }
edge Stays: Patient -> Ward
edge Prefers: Patient -> Ward
`

// Every value that is to be erased has this in it.
const erased = "zqx"

var base64Text = regexp.MustCompile(`"rows":"([^"]*)"`)

// holdersOf returns the files whose decoded contents have an erased value.
func holdersOf(t *testing.T, store objstore.Store) (found []string) {
	ctx := t.Context()
	for _, key := range keys(t, store, "") {
		file := must(store.Get(ctx, key))
		decoded := bytes.NewBuffer(bytes.Clone(file))
		switch {
		case path.Ext(key) == ".lance":
			for batch, err := range must(lanceformat.OpenBytes(key, file)).Scan(ctx, nil) {
				storetest.Must(t, err)
				fmt.Fprint(decoded, batch)
			}
		case bytes.HasSuffix(file, []byte("OGFT")):
			// With no row masked, a search finds whatever the dictionary has.
			parts := []fts.Part{{Segment: must(fts.Open(ctx, blockfile.FromBytes(file)))}}
			searcher := must(fts.NewSearcher(ctx, must(fts.AnalyzerNamed("")), parts))
			for _, word := range []string{"key", "note", "old", "newer", "late"} {
				if must(searcher.Estimate(ctx, erased+"0"+word)) > 0 {
					decoded.WriteString(erased + "0")
				}
			}
		case path.Ext(key) == ".json":
			for _, match := range base64Text.FindAllSubmatch(file, -1) {
				decoded.Write(must(base64.StdEncoding.DecodeString(string(match[1]))))
			}
		}
		// No file's name has a zero, so the manifests' random names cannot match.
		if bytes.Contains(decoded.Bytes(), []byte(erased+"0")) {
			found = append(found, key)
		}
	}
	return found
}

// seededClinic has erased values in rows, keys, indexes, blobs, edges, a dropped
// property, a receipt and a dead writer's file. It returns the commit of its first load.
func seededClinic(t *testing.T, store objstore.Store) (*omnigraph.Graph, string) {
	ctx := t.Context()
	g := must(omnigraph.Init(ctx, "", clinic, &omnigraph.Options{Store: store}))
	var rows strings.Builder
	patient := func(name, note, scan string) {
		fmt.Fprintf(&rows, `{"type":"Patient","data":{"name":%q,"note":%q,"scan":"base64:%s","former":"%s0former"}}`+"\n", name, note, base64.StdEncoding.EncodeToString([]byte(scan)), erased)
	}
	for i := range 50 {
		patient(fmt.Sprint("p", i), "doing well", "clear")
	}
	patient(erased+"0key", "has "+erased+"0note", strings.Repeat(erased+"0scan", 10_000))
	patient("imaged", "was "+erased+"0old", strings.Repeat("kept", 50_000))
	patient("revised", "had "+erased+"0old", erased+"0small")
	fmt.Fprintf(&rows, `{"type":"Ward","data":{"name":"east","beds":1}}
{"edge":"Stays","from":"%s0key","to":"east"}
{"edge":"Stays","from":"p1","to":"east"}
{"edge":"Prefers","from":"p2","to":"east"}`, erased)
	storetest.Must(t, load(ctx, g, "", omnigraph.Append, rows.String()))
	loaded := head(t, g).Commit().ID
	storetest.Must(t, drop(g.ApplySchema(ctx, strings.Replace(clinic, "former: String?", "", 1), nil)))
	storetest.Must(t, drop(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, keyedReturn)))
	storetest.Must(t, mutate(ctx, g, "", `update Ward set { beds: 2 } where name = "east"  insert Prefers { from: "p3", to: "east" }`))
	storetest.Must(t, store.Put(ctx, tablePath(t, g, "node:Patient")+"/data/dead-writer.blob", []byte(erased+"0orphan")))
	return g, loaded
}

const keyedReturn = `match { $p: Patient { name: "revised" } } update $p set { note: "had zqx0newer" } return { $p.note }`

func forget(ctx context.Context, g *omnigraph.Graph) error {
	return errors.Join(
		mutate(ctx, g, "", `delete Patient where name = "%s0key"`, erased),
		mutate(ctx, g, "", `update Patient set { note: "fine" } where name = "imaged"`),
		load(ctx, g, "", omnigraph.Upsert, `{"type":"Patient","data":{"name":"revised","note":"doing well"}}`))
}

func TestAPurgeLeavesNoErasedValueInAnyFile(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g, loaded := seededClinic(t, store)
	storetest.Must(t, forget(ctx, g))
	before, files := mustDump(t, g), fmt.Sprint(keys(t, store, ""))
	for _, kind := range []string{"/data/", "page_data", "segment.bin", ".blob", "edges/", "__idempotency"} {
		if held := holdersOf(t, store); !strings.Contains(fmt.Sprint(held), kind) {
			t.Fatalf("the search finds nothing in a file like %s, so it would prove nothing: %q", kind, held)
		}
	}
	preview := must(g.Purge(ctx, "Patient", &omnigraph.PurgeOptions{DryRun: true}))
	want(t, "the preview", fmt.Sprint(len(preview), preview[0].Table, preview[1].Table, preview[1].Versions > 0), "2edge:Staysnode:Patienttrue")
	want(t, "the files after the preview", fmt.Sprint(keys(t, store, "")), files)

	// Killed at any write, it is finished by running it again.
	for n, done := int64(0), false; !done; n += int64(storetest.Rounds(3, 1)) {
		store := storetest.Clone(store)
		done = drop(mustOpen(t, dying(store, n)).Purge(ctx, "Patient", nil)) == nil
		g := mustOpen(t, store)
		if !done {
			storetest.Must(t, errors.Join(drop(g.Recover(ctx)), drop(g.Purge(ctx, "Patient", nil))))
		}
		want(t, fmt.Sprint("the files with erased values, after a kill at write ", n), fmt.Sprint(holdersOf(t, store)), "[]")
		want(t, "the graph", mustDump(t, g), before)
		wholeHistory(t, store)
	}

	storetest.Must(t, drop(g.Purge(ctx, "Patient", nil)))
	past := must(mustOpen(t, store).Snapshot(ctx, omnigraph.At{Commit: loaded}))
	var rows strings.Builder
	storetest.Must(t, past.Export(ctx, &rows, &omnigraph.ExportOptions{Types: []string{"Ward", "Prefers"}}))
	want(t, "the other types' past", strings.Contains(rows.String(), `"beds":1`) && strings.Count(rows.String(), "Prefers") == 1, true)
	wantError(t, past.Export(ctx, &rows, &omnigraph.ExportOptions{Types: []string{"Patient"}}), omnigraph.ErrGone)
	again := must(run(ctx, g, omnigraph.WriteOptions{IdempotencyKey: "once"}, keyedReturn))
	want(t, "the keyed write is replayed, with a warning", again.Replayed && strings.Contains(fmt.Sprint(again), "erased"), true)
	for _, table := range must(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 100})) {
		want(t, "what cleanup spares", table.Spared, "")
	}
	storetest.Must(t, drop(clone(ctx, store, objstore.NewMemory())))
	wantError(t, drop(g.Purge(ctx, "Nurse", nil)), omnigraph.ErrNotFound, "Nurse")
}

func TestAPurgeNamesWhatStillHoldsTheValues(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	g, _ := seededClinic(t, store)
	storetest.Must(t, g.CreateBranch(ctx, "old", omnigraph.At{}))
	tagged := must(dataset.Open(ctx, store, "__manifest", nil))
	storetest.Must(t, errors.Join(tagged.CreateTag(ctx, "audit"), forget(ctx, g)))
	files := fmt.Sprint(keys(t, store, ""))
	wantError(t, drop(g.Purge(ctx, "Patient", nil)), omnigraph.ErrConflict, `branch "old", tag "audit".`)
	want(t, "the files", fmt.Sprint(keys(t, store, "")), files)
	storetest.Must(t, errors.Join(g.DeleteBranch(ctx, "old"), tagged.DeleteTag(ctx, "audit"), drop(g.Purge(ctx, "Patient", nil))))

	// A branch that holds nothing of main's stands in nobody's way, and its own past is purged too.
	storetest.Must(t, createSide(ctx, g))
	for _, branch := range []string{"", "side"} {
		storetest.Must(t, mutate(ctx, g, branch, `insert Patient { name: "late%s", note: "%s0late" }`, branch, erased))
		storetest.Must(t, mutate(ctx, g, branch, `update Patient set { note: "fine" } where name = "late%s"`, branch))
	}
	before := mustDump(t, g)
	storetest.Must(t, drop(g.Purge(ctx, "Patient", nil)))
	want(t, "the files with erased values", fmt.Sprint(holdersOf(t, store)), "[]")
	want(t, "the graph", mustDump(t, mustOpen(t, store)), before)
	storetest.Must(t, mergeInto("side", "main")(ctx, g))
	wholeHistory(t, store)
}

func TestAHardDropThatIsKilledIsFinishedByRunningItAgain(t *testing.T) {
	ctx, sound := t.Context(), objstore.NewMemory()
	g := must(omnigraph.Init(ctx, "", `node P { k: String @key  secret: String? }  node Q { secret: String }`, &omnigraph.Options{Store: sound}))
	for i := range 3 {
		storetest.Must(t, mutate(ctx, g, "", `insert P { k: "p%d", secret: "%s0" }  insert Q { secret: "%[2]s0" }`, i, erased))
	}
	apply := func(store objstore.Store) error {
		return drop(mustOpen(t, store).ApplySchema(ctx, `node P { k: String @key }`, &omnigraph.SchemaOptions{AllowDataLoss: true}))
	}
	for n, done := int64(0), false; !done; n++ {
		store := storetest.Clone(sound)
		if done = apply(dying(store, n)) == nil; !done {
			storetest.Must(t, errors.Join(drop(mustOpen(t, store).Recover(ctx)), apply(store)))
		}
		want(t, fmt.Sprint("what is left after a kill at write ", n), fmt.Sprint(holdersOf(t, store), keys(t, store, "__erasures")), "[] []")
		storetest.Must(t, drop(mustOpen(t, store).Recover(ctx)))
		wholeHistory(t, store)
	}
}

func TestUsageAddsUpEveryFile(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	harbour(t, store)
	g := mustOpen(t, store)
	sums := func() (live, history, stored int64, rows string) {
		for _, u := range must(g.Usage(ctx)) {
			live, history, rows = live+u.LiveBytes, history+u.HistoryBytes, rows+fmt.Sprint(u.Table, "@", u.Branch, " ")
		}
		for _, key := range keys(t, store, "") {
			stored += must(store.Stat(ctx, key)).Size
		}
		return live, history, stored, rows
	}
	live, history, stored, rows := sums()
	want(t, "the rows", rows, "__manifest@main __manifest@side edge:Route@main edge:Route@side node:Port@main node:Port@side other@main ")
	want(t, "the sum", live+history, stored)
	storetest.Must(t, deleteSide(ctx, g))
	_, history, _, _ = sums()
	var freed int64
	for _, table := range must(g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})) {
		freed += table.Bytes
	}
	_, left, _, _ := sums()
	want(t, "the history, as a cleanup frees it", fmt.Sprint(history, left), fmt.Sprint(freed, 0))
}
