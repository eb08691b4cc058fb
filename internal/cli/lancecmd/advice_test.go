package lancecmd_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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

func createParts(t *testing.T) (dir string, d *fragments.Dataset) {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "name", Type: arrow.BinaryTypes.String}, {Name: "shape", Type: arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float32)},
		{Name: "maker", Type: arrow.StructOf(arrow.Field{Name: "city", Type: arrow.BinaryTypes.String})},
	}, nil)
	rows, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[
		{"name": "bolt", "shape": [2, 0], "maker": {"city": "Oslo"}}, {"name": "nut", "shape": [1, 0], "maker": {"city": "Rome"}}]`))
	storetest.Must(t, err)
	dir = t.TempDir()
	d, err = fragments.Create(t.Context(), objstore.NewLocal(dir), "", schema, fragments.Rows(rows), nil)
	storetest.Must(t, err)
	return dir, d
}

func lance(t *testing.T, args ...string) (string, error) {
	var out strings.Builder
	cmd := lancecmd.New(objstore.Open)
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	cmd.SetArgs(args)
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

// The command reads the library's index. Once that is damaged, it advises the command whose index the library then reads.
func TestTheAdviceForADamagedIndexMendsIt(t *testing.T) {
	for _, c := range []struct {
		kind   fragments.IndexKind
		column string
		flags  []string
		query  fragments.Query
	}{
		{fragments.TextIndex, "name", []string{"--text", "bolts"}, fragments.Query{Text: "bolts"}},
		{fragments.VectorIndex, "shape", []string{"--vector", "[2,0]"}, fragments.Query{Vector: []float32{2, 0}}},
	} {
		for _, damage := range []func([]byte) []byte{
			func(b []byte) []byte { return b[:len(b)/2] },
			func(b []byte) []byte { b[0] ^= 1; return b },
			func(b []byte) []byte { b[len(b)-8] ^= 64; return b }, // the format's version
		} {
			dir, d := createParts(t)
			_, err := d.CreateIndex(t.Context(), c.column, c.kind, nil)
			storetest.Must(t, err)
			search := append([]string{"search", dir, "--limit", "1"}, c.flags...)
			if out, err := lance(t, search...); err != nil || !strings.Contains(out, "Oslo") {
				t.Fatalf("%v: %s, %v", search, out, err)
			}
			storetest.Must(t, filepath.WalkDir(filepath.Join(dir, "_indices"), func(path string, entry fs.DirEntry, err error) error {
				if err != nil || entry.IsDir() {
					return err
				}
				data, err := os.ReadFile(path)
				if err != nil {
					return err
				}
				return errors.Join(os.Remove(path), os.WriteFile(path, damage(data), 0o600))
			}))
			_, err = lance(t, search...)
			if text := fmt.Sprint(err); strings.Count(text, "omnigraph lance index create") != 1 || strings.Contains(text, "index build") {
				t.Errorf("a damaged %s index: %v", c.kind, err)
			}
			_, err = lance(t, "index", "create", dir, "--column", c.column, "--kind", string(c.kind))
			storetest.Must(t, err)
			d, err = d.Latest(t.Context())
			storetest.Must(t, err)
			best, err := d.Search(t.Context(), c.query, nil)
			if err != nil || best.Column(0).ValueStr(0) != "bolt" || d.ListIndexes()[0].Covered != 2 {
				t.Errorf("a mended %s index: %v, %v", c.kind, best, err)
			}
		}
	}
}

func TestAFieldIsRefusedWhereAWholeColumnIsNeeded(t *testing.T) {
	dir, d := createParts(t)
	o := &fragments.ReadOptions{Columns: []string{"maker.city"}}
	_, scan := lance(t, "cat", dir, "--columns", "maker.city")
	_, take := d.Take(t.Context(), []uint64{0}, o)
	_, search := d.Search(t.Context(), fragments.Query{Text: "bolt"}, o)
	_, _, update := d.Update(t.Context(), fragments.SQL("maker.city = 'Oslo'"), map[string]any{"maker.city": "Bern"})
	for i, err := range []error{scan, take, search, update} {
		if !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "only whole columns") {
			t.Errorf("call %d: %v", i, err)
		}
	}
}
