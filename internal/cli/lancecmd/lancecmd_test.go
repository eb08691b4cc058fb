package lancecmd

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// branches is a dataset that pylance wrote.
const branches = "../../lance/dataset/testdata/branches"

func run(t *testing.T, args ...string) (string, error) {
	var out strings.Builder
	cmd := New(objstore.Open)
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetOut(&out)
	cmd.SetArgs(args)
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

func create(t *testing.T, batch arrow.RecordBatch) (dir, file string) {
	dir = t.TempDir()
	d, err := dataset.Create(t.Context(), objstore.NewLocal(dir), "", batch.Schema(), dataset.Rows(batch), nil)
	storetest.Must(t, err)
	return dir, filepath.Join(dir, d.Files()[1].Key)
}

func TestCatSpellsEachType(t *testing.T) {
	p, f := arrow.PrimitiveTypes, arrow.FixedWidthTypes
	for _, c := range []struct {
		t           arrow.DataType
		given, want string // want is given unless it is set
	}{
		{p.Int64, `"-9223372036854775807"`, `-9223372036854775807`},
		{p.Uint64, `"18446744073709551615"`, `18446744073709551615`},
		{f.Boolean, `true`, ""},
		{arrow.ListOf(p.Float32), `[0.1,null,1e+30,"NaN","Infinity","-Infinity"]`, ""},
		{f.Float16, `0.5`, ""},
		{&arrow.Decimal128Type{Precision: 30, Scale: 4}, `"-0.0125"`, `-0.0125`},
		{&arrow.Decimal256Type{Precision: 50, Scale: 2}, `"123456789012345678901234567890.10"`, `123456789012345678901234567890.10`},
		{f.Date32, `"1969-12-31"`, ""},
		{f.Date64, `1500`, `"1970-01-01T00:00:01.5"`},
		{f.Time64us, `"23:59:58.000001"`, ""},
		{f.Timestamp_ns, `-1`, `"1969-12-31T23:59:59.999999999Z"`},
		{&arrow.TimestampType{Unit: arrow.Second}, `60`, `"1970-01-01T00:01:00"`},
		{f.Duration_ms, `1500`, ""},
		{arrow.BinaryTypes.LargeString, `"\"größe\"\n"`, ""},
		{arrow.BinaryTypes.Binary, `"AAH/"`, ""},
		{arrow.MapOf(arrow.BinaryTypes.String, p.Int8), `[{"key":"a","value":1}]`, ""},
		{arrow.StructOf(arrow.Field{Name: "v", Type: arrow.FixedSizeListOf(2, p.Uint8)}), `{"v":[1,255]}`, ""},
		{&arrow.DictionaryType{IndexType: p.Int8, ValueType: arrow.BinaryTypes.String}, `"slate"`, ""},
		{arrow.Null, `null`, ""},
	} {
		schema := arrow.NewSchema([]arrow.Field{{Name: "x", Type: c.t, Nullable: true}}, nil)
		batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"x":`+c.given+`}]`))
		storetest.Must(t, err)
		if c.want == "" {
			c.want = c.given
		}
		dir, file := create(t, batch)
		for _, uri := range []string{dir, file} {
			if got, err := run(t, "cat", uri); err != nil || got != `{"x":`+c.want+"}\n" {
				t.Errorf("%s: got %s, %v; want %s", c.t, got, err, c.want)
			}
		}
	}
}

func TestCatPrintsJSONForRandomSchemas(t *testing.T) {
	for seed := range uint64(8) {
		g := arrowgen.New(seed)
		dir, _ := create(t, g.Batch(g.Schema(arrowgen.Options{Columns: 12, Minor: 2}), 9))
		out, err := run(t, "cat", dir)
		storetest.Must(t, err)
		rows := 0
		for line := range strings.Lines(out) {
			var row map[string]json.RawMessage
			if err := json.Unmarshal([]byte(line), &row); err != nil || len(row) != 12 {
				t.Fatalf("seed %d: %v in %.300s", seed, err, line)
			}
			rows++
		}
		if rows != 9 {
			t.Fatalf("seed %d: got %d lines", seed, rows)
		}
	}
}

func TestFlags(t *testing.T) {
	files, err := filepath.Glob(branches + "/data/*.lance")
	storetest.Must(t, err)
	for args, want := range map[string]string{
		"cat D --columns k":                                    `{"k":0} {"k":1} {"k":2} {"k":3} $`,
		"cat D --columns k --branch a/b":                       `^{"k":1} {"k":2} {"k":3} {"k":4} $`,
		"cat D --columns k --branch a --version 1":             `{"k":3} $`,
		"cat D --columns k --tag first":                        `{"k":3} {"k":4} $`,
		"cat D/tree/a/b --columns k --limit 1":                 `^{"k":1} $`,
		"cat D --columns k --limit 1 --row-id --lineage":       `^{"k":0,"_rowid":0,"_row_created_at_version":1,"_row_last_updated_at_version":1} $`,
		"cat D --columns blob --limit 3 --blobs":               `{"data":"Z3Jhbml0ZQ==","uri":null,"position":null,"size":null}} {"blob":null} {"blob":{"data":"",`,
		"cat D --columns blob --branch a":                      `"kind":3,"position":0,"size":0,"blob_id":0,"blob_uri":"s3://quarry/slate.bin"`,
		"cat F --columns k --limit 2":                          `^{"k":0} {"k":1} $`,
		"cat D --version 9":                                    "error: there is no version 9",
		"cat D --version 0":                                    "error: --version 0 names no version",
		"cat D --branch nope":                                  `error: there is no branch "nope"`,
		"cat D --columns nope":                                 `there is no column "nope"; there are k, blob`,
		"cat D/data":                                           "error: there is no Lance dataset at",
		"cat F --version 1":                                    "error: --version needs a dataset",
		"inspect D --branch a/b":                               "version 3 of a/b made ",
		"inspect D --branch a/b --version 3":                   "FRAGMENT ROWS DELETED BYTES 0 3 1 ",
		"inspect D":                                            "BRANCH FROM VERSION a main 1 a/b a 2 TAG BRANCH VERSION first a 2 $",
		"inspect D --json":                                     `"operation": "Overwrite", "rows": 4, "stable_row_ids": true,`,
		"inspect D/../columns":                                 "INDEX COLUMNS FRAGMENTS TYPE btree k ",
		"inspect F":                                            "^format 2.2 rows 4 ",
		"inspect F --json":                                     `"pages": [ { "field": "k", "rows": 4,`,
		"inspect D/_versions/latest_version_hint.json":         "latest_version_hint.json: damaged Lance file",
		"inspect D/_versions/latest_version_hint.json --tag t": "error: --tag needs a dataset",
	} {
		words := strings.Fields(args)
		if rest, ok := strings.CutPrefix(words[1], "D"); ok {
			words[1] = branches + rest
		} else {
			words[1] = files[0]
		}
		got, err := run(t, words...)
		if err != nil {
			got = "error: " + err.Error()
		}
		// ^ and $ mark the two ends.
		if got = "^" + strings.Join(strings.Fields(got), " ") + " $"; !strings.Contains(got, want) {
			t.Errorf("%s:\n got %.900s\nwant %s", args, got, want)
		}
	}
}
