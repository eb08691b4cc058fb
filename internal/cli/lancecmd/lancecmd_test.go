package lancecmd_test

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/cli/lancecmd"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestFilterSearchAndIndex(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "n", Type: arrow.PrimitiveTypes.Int32}, {Name: "sku", Type: arrow.BinaryTypes.String}, {Name: "name", Type: arrow.BinaryTypes.String},
		{Name: "shape", Type: arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float32)},
	}, nil)
	rows, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[
		{"n": 1, "sku": "a", "name": "long steel bolts", "shape": [3, 0]},
		{"n": 2, "sku": "b", "name": "bolt", "shape": [2, 0]},
		{"n": 3, "sku": "c", "name": "nut", "shape": [1, 0]}]`))
	storetest.Must(t, err)
	dir := t.TempDir()
	d, err := fragments.Create(t.Context(), objstore.NewLocal(dir), "", schema, fragments.Rows(rows), nil)
	storetest.Must(t, err)
	paths := strings.NewReplacer("DIR", dir, "FILE", filepath.Join(dir, d.Files()[slices.IndexFunc(d.Files(), func(key string) bool { return strings.HasPrefix(key, "data/") })]))

	for _, c := range []struct {
		line, want string // arguments with | between them, and a pattern of the output or the error
		kind       error
	}{
		{"cat|DIR|--columns|n|--where|name LIKE '%bolt%' OR n = 3|--offset|1|--limit|1", `^{"n":2}\n$`, nil},
		{"cat|DIR|--where|", "expected a column or a value", fault.Invalid},
		{"cat|FILE|--where|n = 1", "--where needs a dataset", fault.Invalid},
		{"search|DIR|--columns|n|--column|name|--text|bolt", `^{"n":2,"_score":0\.\d+}\n{"n":1,"_score":0\.\d+}\n$`, nil},
		{"search|DIR|--column|name|--text|washer", `^$`, nil},
		{"search|DIR|--columns|n|--vector|[0,0]|--where|n < 3|--limit|1", `^{"n":2,"_distance":4}\n$`, nil},
		{"search|DIR|--columns|n|--column|shape|--column|name|--text|bolt|--vector|[0,0]|--limit|0", `^{"n":2,.*\n{"n":1,.*\n{"n":3,"_score":null,"_distance":1,"_relevance_score":0`, nil},
		{"search|DIR|--text|bolt", "say which column the text search is for: sku, name", fault.Invalid},
		{"search|DIR|--vector|[0,null]", "a JSON list of numbers", fault.Invalid},
		{"search|FILE|--text|bolt", "is a single file", fault.Invalid},
		{"index|create|DIR|--column|sku", `sku_idx +btree +sku +- +1 +3 +\d+`, nil},
		{"index|create|DIR|--column|shape|--metric|dot", `shape_vector_idx +vector +shape +dot `, nil},
		{"index|create|DIR|--column|name|--analyzer|standard|--json", `"kind": "text",\s+"column": "name",\s+"analyzer": "standard"`, nil},
		{"search|DIR|--columns|n|--text|bolt", `^{"n":2,[^\n]*\n$`, nil},
		{"index|update|DIR", `^version +4\n`, nil},
		{"index|drop|DIR|sku_idx", `^version +5\nrows +3\n\nINDEX.*\nname_text_idx.*\nshape_vector_idx.*\n$`, nil},
		{"index|drop|DIR|sku_idx", `has no index "sku_idx"`, fault.NotFound},
		{"index|list|DIR|--version|1|--json", `"indexes": \[\]`, nil},
	} {
		var out strings.Builder
		cmd := lancecmd.New(objstore.Open)
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		cmd.SetArgs(strings.Split(paths.Replace(c.line), "|"))
		if err := cmd.ExecuteContext(t.Context()); !errors.Is(err, c.kind) || !regexp.MustCompile(c.want).MatchString(out.String()) {
			t.Errorf("%s: %v\n%s", c.line, err, &out)
		}
	}
}
