package render

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// result repeats a batch of one row of texts. before runs ahead of each batch.
func result(names, cells []string, batches int, before func(i int) error) *api.Result {
	var (
		fields  []arrow.Field
		columns []arrow.Array
	)
	for i, name := range names {
		b := array.NewStringBuilder(memory.DefaultAllocator)
		b.Append(cells[i])
		fields, columns = append(fields, arrow.Field{Name: name, Type: arrow.BinaryTypes.String}), append(columns, b.NewArray())
	}
	batch := array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, 1)
	return &api.Result{
		Name: "q", Target: api.At{}.Target(), Schema: batch.Schema(), Summary: func() api.Summary { return api.Summary{} },
		Batches: func(yield func(arrow.RecordBatch, error) bool) {
			for i := range batches {
				if before != nil {
					if err := before(i); err != nil {
						yield(nil, err)
						return
					}
				}
				if !yield(batch, nil) {
					return
				}
			}
		},
	}
}

func TestTablesFitTheTerminal(t *testing.T) {
	names, cells := []string{"id", "名前", "notes"}, []string{"7", "六角ボルト、亜鉛めっき", "cafe\u0301\tand a long tail of words"}
	for _, c := range []struct {
		options Options
		want    string
	}{
		{Options{}, `
id | 名前                   | notes                         ¶
---+------------------------+-------------------------------¶
7  | 六角ボルト、亜鉛めっき | cafe` + "\u0301" + `\tand a long tail of words¶`},
		{Options{Width: 28}, `
id | 名前       | notes     ¶
---+------------+-----------¶
7  | 六角ボル…  | cafe` + "\u0301" + `\tand…¶`},
		{Options{Width: 28, Wrap: true}, `
id | 名前       | notes     ¶
---+------------+-----------¶
7  | 六角ボルト | cafe` + "\u0301" + `\tand ¶
   | 、亜鉛めっ | a long tai¶
   | き         | l of words¶`},
		{Options{Width: 20}, `
row 1¶
id: 7¶
名前: 六角ボルト、亜鉛めっき¶
notes: cafe` + "\u0301" + `\tand a long tail of words¶`},
	} {
		var out strings.Builder
		c.options.Format, c.options.MaxColumnWidth = Table, DefaultColumnWidth
		want := "1 rows from branch main via q" + strings.ReplaceAll(c.want, "¶", "") + "\n"
		if err := Result(&out, result(names, cells, 1, nil), c.options); err != nil || out.String() != want {
			t.Errorf("%+v: %v\n%s\nwant\n%s", c.options, err, &out, want)
		}
	}
}

func TestEscape(t *testing.T) {
	if got := Escape("a\x00\x1b\x7f\u009b\u2028\u202e\xff\r\né\ufffd"); got != `a\x00\x1b\x7f\u009b\u2028\u202e\xff\r\né`+"\ufffd" {
		t.Error(got)
	}
	if got := EscapeLines("a\tb\r\n"); got != "a\tb\\r\n" {
		t.Error(got)
	}
}

const manyRows = 160

var wideRow = []string{strings.Repeat("x", 64<<10)}

func TestRowsAreWrittenBeforeTheLastIsRead(t *testing.T) {
	for _, o := range []Options{{Format: JSON}, {Format: CSV}, {Format: JSONL, NoHeader: true}} {
		var out bytes.Buffer
		err := Result(&out, result([]string{"a"}, wideRow, manyRows, func(i int) error {
			if held := i*len(wideRow[0]) - out.Len(); held > 1<<20 {
				return errors.New("rows are being held")
			}
			return nil
		}), o)
		var parsed api.ReadOutput
		if err != nil || o.Format == JSON && (json.Unmarshal(out.Bytes(), &parsed) != nil || len(parsed.Rows) != manyRows || parsed.RowCount != manyRows) {
			t.Errorf("%s: %v, %d rows", o.Format, err, len(parsed.Rows))
		}
	}
}

func TestCountedFormatsSpoolToDisk(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	var out bytes.Buffer
	if err := Result(&out, result([]string{"a"}, wideRow, manyRows, nil), Options{Format: JSONL}); err != nil {
		t.Fatal(err)
	}
	header, rows, _ := strings.Cut(out.String(), "\n")
	if !strings.HasSuffix(header, `"row_count":160}`) || rows != strings.Repeat(`{"a":"`+wideRow[0]+"\"}\n", manyRows) {
		t.Errorf("header %s and %d bytes", header, len(rows))
	}
	if err := os.Remove(dir); err != nil {
		t.Fatalf("the spool was left behind: %v", err)
	}
	if err := Result(io.Discard, result([]string{"a"}, wideRow, manyRows, nil), Options{Format: JSONL}); err == nil {
		t.Error("the rows were held in memory")
	}
}

func TestAnEarlyFailurePrintsNothing(t *testing.T) {
	for _, format := range Formats() {
		var out bytes.Buffer
		err := Result(&out, result([]string{"a"}, []string{"x"}, 3, func(i int) error { return []error{nil, io.ErrUnexpectedEOF}[i] }), Options{Format: format})
		if !errors.Is(err, io.ErrUnexpectedEOF) || out.Len() > 0 {
			t.Errorf("%s: %v after %q", format, err, &out)
		}
	}
}

func TestDAG(t *testing.T) {
	// Each commit is its letter and then its parents.
	for history, want := range map[string]string{
		"a ba cb":               "* c\n* b\n* a",
		"cb dc":                 "* d\n* c",
		"a ba ca dbc":           "* d\n|\\\n| * c\n* | b\n|/\n* a",
		"a ba cab":              "* c\n|\\\n| * b\n|/\n* a",
		"a ba ca dbc ecb fde":   "* f\n|\\\n| * e\n| |\\\n* | | d\n|\\|/\n|/|\n| * c\n* | b\n|/\n* a",
		"a ba ca dab edc":       "* e\n|\\\n* | d\n|\\ \\\n| | * c\n| |/\n|/|\n| * b\n|/\n* a",
		"a ba ca db edc fc gef": "* g\n|\\\n| * f\n* | e\n|\\|\n* | d\n| * c\n* | b\n|/\n* a",
	} {
		var commits []api.Commit
		for _, word := range strings.Fields(history) {
			c := api.Commit{ID: word[:1]}
			if len(word) > 1 {
				c.Parent = new(word[1:2])
			}
			if len(word) > 2 {
				c.MergedParent = new(word[2:])
			}
			commits = append(commits, c)
		}
		if got := strings.Join(slices.Collect(DAG(commits, func(c api.Commit) string { return c.ID })), "\n"); got != want {
			t.Errorf("%s:\n%s\nwant\n%s", history, got, want)
		}
	}
}
