package compat

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const everyTypeSchema = `
node Sample {
  name: String @key
  text: String?  flag: Bool?  i32: I32? @index  i64: I64?  u32: U32?  u64: U64?  f32: F32?  f64: F64?
  day: Date?  instant: DateTime?  tint: enum(red, green)?  vector: Vector(3)?  blob: Blob?
  texts: [String]?  flags: [Bool]?  i32s: [I32]?  i64s: [I64]?  u32s: [U32]?  u64s: [U64]?
  f32s: [F32]?  f64s: [F64]?  days: [Date]?  instants: [DateTime]?
}
node Page { name: String @key  body: String }
node Unused { name: String @key  count: I32 }
edge Near: Sample -> Sample { weight: F64? }
`

// graphRow is a table's row by column, with values as a load takes them.
type graphRow = map[string]any

// sampleRow fills each column with a null, an extreme, an empty value or a random one.
// Its floats are exact in both widths.
func sampleRow(random *rand.Rand, name string) graphRow {
	pick := func(values ...any) any { return values[random.IntN(len(values))] }
	float := func() any { return float64(random.IntN(4001)-2000) / 8 }
	scalars := []struct {
		name string
		make func() any
	}{
		{"text", func() any { return pick("", "plain", "naïve 日本 \"quoted\"\n", strings.Repeat("long ", 300)) }},
		{"flag", func() any { return pick(true, false) }},
		{"i32", func() any { return pick(math.MinInt32, math.MaxInt32, random.IntN(100)) }},
		{"i64", func() any { return pick(int64(math.MinInt64), int64(math.MaxInt64), random.Int64()) }},
		{"u32", func() any { return pick(0, uint32(math.MaxUint32), random.Uint32()) }},
		{"u64", func() any { return pick(0, uint64(math.MaxUint64), random.Uint64()) }},
		{"f32", float},
		{"f64", func() any { return pick(float(), random.NormFloat64()*1e-30) }},
		{"day", func() any { return random.IntN(60000) - 20000 }},
		{"instant", func() any { return random.Int64N(4e12) - 1e12 }},
	}
	row := graphRow{
		"id": name, "name": name, "tint": pick(nil, "red", "green"), "vector": pick(nil, []any{float(), float(), float()}),
		"blob": pick(nil, "base64:", "base64:"+base64.StdEncoding.EncodeToString(storetest.Noise(1+random.IntN(300)))),
	}
	for _, s := range scalars {
		row[s.name] = pick(nil, s.make(), s.make())
		row[s.name+"s"] = pick(nil, []any{}, []any{s.make()}, []any{s.make(), s.make(), s.make()})
	}
	return row
}

// graphTables is the rows of each table by ID: what was put in, kept apart from the graph.
type graphTables map[string]map[string]graphRow

func (tables graphTables) clone() graphTables {
	cloned := graphTables{}
	for key, rows := range tables {
		cloned[key] = maps.Clone(rows)
	}
	return cloned
}

func (tables graphTables) load(t *testing.T, g *omnigraph.Graph, branch, key string, rows ...graphRow) {
	var lines bytes.Buffer
	kind, name, _ := strings.Cut(key, ":")
	for _, row := range rows {
		tables[key][row["id"].(string)] = row
		record := graphRow{"type": name, "data": row}
		if kind == "edge" {
			record = graphRow{"edge": name, "from": row["src"], "to": row["dst"], "data": graphRow{"id": row["id"], "weight": row["weight"]}}
		}
		storetest.Must(t, json.NewEncoder(&lines).Encode(record))
	}
	_, err := g.Load(t.Context(), []omnigraph.Source{{Reader: &lines}}, &omnigraph.LoadOptions{WriteOptions: omnigraph.WriteOptions{Branch: branch}, Mode: omnigraph.Upsert})
	storetest.Must(t, err)
}

// change adds and replaces samples, links some, and deletes one.
func (tables graphTables) change(t *testing.T, g *omnigraph.Graph, random *rand.Rand, branch string, n int) {
	var samples, edges []graphRow
	for range n {
		samples = append(samples, sampleRow(random, fmt.Sprint("s", random.IntN(2000))))
	}
	for i, sample := range samples {
		edges = append(edges, graphRow{"id": fmt.Sprint("e", random.IntN(2000)), "src": sample["id"], "dst": samples[i/2]["id"], "weight": sample["f64"]})
	}
	tables.load(t, g, branch, "node:Sample", samples...)
	tables.load(t, g, branch, "edge:Near", edges...)
	gone := samples[0]["id"].(string)
	_, err := g.Mutate(t.Context(), omnigraph.Query{Source: fmt.Sprintf(`query q() { delete Sample where name = %q }`, gone)}, &omnigraph.WriteOptions{Branch: branch})
	storetest.Must(t, err)
	delete(tables["node:Sample"], gone)
	maps.DeleteFunc(tables["edge:Near"], func(_ string, e graphRow) bool { return e["src"] == gone || e["dst"] == gone })
}

// exactly spells a value so that equal numbers, whatever their Go types, are equal texts.
func exactly(v any) any {
	switch v := v.(type) {
	case json.Number:
		if f, _ := v.Float64(); strings.ContainsAny(string(v), ".e") {
			return exactly(f)
		}
		return string(v)
	case time.Time:
		return v
	case float32:
		return fmt.Sprint(float64(v))
	case []byte:
		return "base64:" + base64.StdEncoding.EncodeToString(v)
	case []float32:
		return []any{exactly(v[0]), exactly(v[1]), exactly(v[2])}
	case []any:
		items := []any{}
		for _, item := range v {
			items = append(items, exactly(item))
		}
		return items
	case nil, bool:
		return v
	}
	return fmt.Sprint(v)
}

func exactRow(row graphRow) graphRow {
	exact := graphRow{}
	for name, v := range row {
		number := func(v any) any {
			if at, isTime := v.(time.Time); isTime && strings.HasPrefix(name, "day") {
				return fmt.Sprint(at.Unix() / 86400)
			} else if isTime {
				return fmt.Sprint(at.UnixMilli())
			}
			return v
		}
		exact[name] = number(exactly(v))
		if items, isList := exact[name].([]any); isList {
			for i := range items {
				items[i] = number(items[i])
			}
		}
	}
	return exact
}

// checkGraph holds what pylance reads, at the HEAD of each dataset, and what we
// read, to what was put in.
func checkGraph(t *testing.T, g *omnigraph.Graph, branch string, want graphTables) {
	s, err := g.Snapshot(t.Context(), omnigraph.At{Branch: branch})
	storetest.Must(t, err)
	tables := append(s.Tables(), omnigraph.Table{Path: "__manifest", Branch: branch, Version: s.Version()})
	var requests []graphRow
	for _, table := range tables {
		requests = append(requests, graphRow{"uri": g.URI() + "/" + table.Path, "branch": table.Branch})
	}
	request, err := json.Marshal(requests)
	storetest.Must(t, err)
	var read []struct {
		Version uint64
		Rows    []graphRow
	}
	decoder := json.NewDecoder(bytes.NewReader(runPython(t, "graph.py", string(request))))
	decoder.UseNumber()
	storetest.Must(t, decoder.Decode(&read))

	for i, table := range tables {
		if read[i].Version != table.Version || table.Key != "" && len(read[i].Rows) != len(want[table.Key]) {
			t.Fatalf("%s %s: pylance finds %d rows in version %d, want %d in %d", branch, table.Path, len(read[i].Rows), read[i].Version, len(want[table.Key]), table.Version)
		}
		for _, theirs := range read[i].Rows {
			if table.Key == "" {
				break
			}
			id := theirs["id"].(string)
			entity, err := s.Entity(t.Context(), table.Key, id)
			storetest.Must(t, err)
			ours := entity.Properties()
			if ours["id"] = id; entity.From != "" {
				ours["src"], ours["dst"] = entity.From, entity.To
			}
			expected := exactRow(want[table.Key][id])
			for reader, got := range map[string]graphRow{"pylance": exactRow(theirs), "omnigraph": exactRow(ours)} {
				if !reflect.DeepEqual(got, expected) {
					t.Fatalf("%s %s %s, as %s reads it:\n%s", branch, table.Key, id, reader, cmp.Diff(expected, got))
				}
			}
		}
	}
	log, err := s.Log(t.Context())
	storetest.Must(t, err)
	var commits, listed []string
	for _, c := range log {
		commits = append(commits, c.ID)
	}
	for _, row := range read[len(read)-1].Rows {
		if row["object_type"] == "graph_commit" {
			listed = append(listed, row["object_id"].(string))
		}
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(commits)), slices.Sorted(slices.Values(listed))); diff != "" {
		t.Errorf("the commits of %s in __manifest:\n%s", branch, diff)
	}
}

func mostPages(t *testing.T, store objstore.Store) (most int) {
	for info, err := range store.List(t.Context(), "nodes") {
		storetest.Must(t, err)
		if !strings.Contains(info.Key, "/data/") || !strings.HasSuffix(info.Key, ".lance") {
			continue
		}
		data, err := store.Get(t.Context(), info.Key)
		storetest.Must(t, err)
		file, err := lanceformat.OpenBytes(info.Key, data)
		storetest.Must(t, err)
		columns, err := file.Columns()
		storetest.Must(t, err)
		for _, column := range columns {
			most = max(most, len(column.Pages))
		}
	}
	return most
}

func pylanceReadsAGraph(t *testing.T, store objstore.Store) {
	ctx, random := t.Context(), rand.New(rand.NewPCG(1, 2))
	g, err := omnigraph.Init(ctx, "", everyTypeSchema, &omnigraph.Options{Store: store})
	storetest.Must(t, err)
	main := graphTables{"node:Sample": {}, "node:Page": {}, "edge:Near": {}}
	for _, n := range []int{700, 1, 5, 1} {
		main.change(t, g, random, "", n)
	}
	checkGraph(t, g, "main", main)

	branches := map[string]graphTables{"main": main}
	for _, fork := range [][2]string{{"work", "main"}, {"work/deeper", "work"}, {"remade", "main"}, {"remade", "work"}} {
		name := fork[0]
		if branches[name] != nil {
			storetest.Must(t, g.DeleteBranch(ctx, name))
		}
		storetest.Must(t, g.CreateBranch(ctx, name, omnigraph.At{Branch: fork[1]}))
		branches[name] = branches[fork[1]].clone()
		branches[name].change(t, g, random, name, 20)
	}
	_, err = g.Merge(ctx, "work/deeper", nil)
	storetest.Must(t, err)
	branches["main"] = branches["work/deeper"].clone()
	_, err = g.Optimize(ctx, nil)
	storetest.Must(t, err)
	_, err = g.Cleanup(ctx, omnigraph.CleanupOptions{Keep: 1})
	storetest.Must(t, err)

	var pages []graphRow
	for i := range 700 {
		body := make([]byte, 30_000)
		for j := range body {
			body[j] = byte(random.Uint32())
		}
		pages = append(pages, graphRow{"id": fmt.Sprint(i), "name": fmt.Sprint(i), "body": base64.StdEncoding.EncodeToString(body)})
	}
	branches["main"].load(t, g, "", "node:Page", pages...)
	if n := mostPages(t, store); n < 3 {
		t.Errorf("no column has more than %d pages", n)
	}
	// The other branches pin the empty Page table, whose HEAD has now moved on.
	for name, want := range branches {
		if name != "main" {
			want.load(t, g, name, "node:Page", pages[0])
		}
		checkGraph(t, g, name, want)
	}
}

func TestPylanceReadsAGraph(t *testing.T) {
	python(t)
	pylanceReadsAGraph(t, objstore.NewLocal(t.TempDir()))
}

func TestPylanceReadsAGraphOnS3(t *testing.T) {
	python(t)
	server := s3test.Start(t)
	server.Setenv(t)
	pylanceReadsAGraph(t, server.Store)
}
