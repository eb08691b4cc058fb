package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

var updateLanceFiles = flag.Bool("update-lance-files", false, "rewrite lanceformat/testdata with what pylance writes")

// fileCase is one table that each side writes for the other to read.
type fileCase struct {
	Name      string   `json:"name"`
	Minor     int      `json:"minor"` // of the format that both write
	PageBytes int      `json:"pageBytes"`
	Rows      []uint64 `json:"rows"` // to take, ascending

	batches []arrow.RecordBatch
	sample  bool
}

func fileCases() []fileCase {
	var cases []fileCase
	for minor := range 3 {
		for _, s := range arrowgen.Samples(minor) {
			cases = append(cases, fileCase{Name: fmt.Sprintf("%s-2.%d", s.Name, minor), Minor: minor, batches: []arrow.RecordBatch{s.Batch}, sample: true})
		}
	}
	seeds := storetest.Rounds(150, 1500)
	for seed := range seeds {
		g := arrowgen.New(uint64(seed))
		c := fileCase{Name: fmt.Sprint("seed-", seed), Minor: min(seed%4, 2), PageBytes: []int{0, 0, 1000, 50_000}[g.IntN(4)]}
		schema := g.Schema(arrowgen.Options{Columns: 3, Minor: c.Minor, Hints: true})
		for range 1 + g.IntN(3) {
			c.batches = append(c.batches, g.Batch(schema, []int{1, 2, 70, 300, 1024, 3000}[g.IntN(6)]))
		}
		cases = append(cases, c)
	}
	for i := range cases {
		c, g := &cases[i], arrowgen.New(uint64(i))
		for range 25 {
			c.Rows = append(c.Rows, g.Uint64N(uint64(arrowgen.CountRows(c.batches))))
		}
		slices.Sort(c.Rows)
		c.Rows = slices.Compact(c.Rows)
	}
	return cases
}

// writeInputs saves the case's rows as an Arrow stream and as our Lance file.
func (c *fileCase) writeInputs(t *testing.T, dir string) {
	var stream, file bytes.Buffer
	schema := c.batches[0].Schema()
	arrows := ipc.NewWriter(&stream, ipc.WithSchema(schema))
	lances, err := lanceformat.NewWriter(&file, schema, &lanceformat.WriterOptions{PageBytes: c.PageBytes, Format: fmt.Sprint("2.", c.Minor)})
	storetest.Must(t, err)
	for _, batch := range c.batches {
		storetest.Must(t, arrows.Write(batch))
		storetest.Must(t, lances.Write(batch))
	}
	storetest.Must(t, arrows.Close())
	storetest.Must(t, lances.Close())
	storetest.Must(t, os.WriteFile(filepath.Join(dir, c.Name+".arrow"), stream.Bytes(), 0o644))
	storetest.Must(t, os.WriteFile(filepath.Join(dir, c.Name+".ours.lance"), file.Bytes(), 0o644))
}

func readArrowStream(t *testing.T, path string) []arrow.RecordBatch {
	b, err := os.ReadFile(path)
	storetest.Must(t, err)
	r, err := ipc.NewReader(bytes.NewReader(b))
	storetest.Must(t, err)
	var batches []arrow.RecordBatch
	for r.Next() {
		r.RecordBatch().Retain()
		batches = append(batches, r.RecordBatch())
	}
	storetest.Must(t, r.Err())
	return batches
}

func openLanceFile(t *testing.T, path string) *lanceformat.Reader {
	b, err := os.ReadFile(path)
	storetest.Must(t, err)
	r, err := lanceformat.OpenBytes(path, b)
	storetest.Must(t, err)
	return r
}

// pagesMet collects "format layout encoding" for every page of some files.
type pagesMet []string

func (m *pagesMet) add(t *testing.T, r *lanceformat.Reader) {
	columns, err := r.Columns()
	storetest.Must(t, err)
	_, minor := r.Version()
	for _, column := range columns {
		for _, page := range column.Pages {
			*m = append(*m, fmt.Sprintf("2.%d %s %s", minor, page.Layout, page.Encoding))
		}
	}
}

// require checks that for each of wanted, some page has all of its words.
func (m pagesMet) require(t *testing.T, writer string, wanted ...string) {
	for _, words := range wanted {
		if !slices.ContainsFunc(m, func(page string) bool {
			return !slices.ContainsFunc(strings.Fields(words), func(word string) bool { return !strings.Contains(page, word) })
		}) {
			t.Errorf("%s wrote no page with %q", writer, words)
		}
	}
}

// Pages that both sides write in format 2.2.
var commonPages = []string{
	"mini-block values=flat", "mini-block values=variable", "mini-block values=fsst", "mini-block values=inline-bitpacking",
	"mini-block values=run-length", "mini-block dictionary=lz4",
	"mini-block values=zstd(byte-stream-split", "mini-block values=zstd(variable", "mini-block values=lz4(variable",
	"mini-block values=fixed-size-list nullable", "mini-block values=packed-struct",
	"mini-block rep=out-of-line-bitpacking def=out-of-line-bitpacking", "mini-block rep=run-length", "mini-block def=run-length",
	"full-zip values=fixed-size-list", "full-zip values=fixed-size-list nullable def=", "full-zip values=variable(",
	"full-zip values=fsst", "full-zip values=zstd", "full-zip rep= def=", "full-zip values=variable-packed-struct",
	"constant", "all-null", "all-null rep= def=", "blob",
}

func TestLanceFilesBothWays(t *testing.T) {
	python(t)
	dir, cases := t.TempDir(), fileCases()
	for i := range cases {
		cases[i].writeInputs(t, dir)
	}
	list, err := json.Marshal(cases)
	storetest.Must(t, err)
	storetest.Must(t, os.WriteFile(filepath.Join(dir, "cases.json"), list, 0o644))
	var failures map[string]string
	storetest.Must(t, json.Unmarshal(runPython(t, "lancefile.py", "exchange", dir), &failures))

	var ours, theirs pagesMet
	old, excused := startDatasetPeer(t).old, 0
	for _, c := range cases {
		base := filepath.Join(dir, c.Name)
		// An older pylance is here for the older formats, and cannot be asked to read what it fails at in files of its own.
		if old && c.Minor == 2 {
			continue
		} else if old && (failures[c.Name+"/reread"] != "" || c.diff(t, base+".own") != nil) {
			excused++
			continue
		}
		t.Run(c.Name+"/pylance reads ours", func(t *testing.T) {
			if message := failures[c.Name+"/read"]; message != "" {
				t.Fatalf("%s\n%s", message, c.batches[0].Schema())
			}
			storetest.Must(t, c.diff(t, base))
			ours.add(t, openLanceFile(t, base+".ours.lance"))
		})
		t.Run(c.Name+"/we read pylance's", func(t *testing.T) {
			if message := failures[c.Name+"/write"]; message != "" {
				t.Fatalf("%s\n%s", message, c.batches[0].Schema())
			}
			r := openLanceFile(t, base+".theirs.lance")
			c.checkReads(t, r)
			theirs.add(t, r)
			if c.sample && *updateLanceFiles {
				b, err := os.ReadFile(base + ".theirs.lance")
				storetest.Must(t, err)
				storetest.Must(t, os.WriteFile(filepath.Join("..", "lanceformat", "testdata", c.Name+".lance"), b, 0o644))
			}
		})
	}

	if excused > len(cases)/10 {
		t.Errorf("pylance misreads its own files in %d of %d cases", excused, len(cases))
	}
	if old {
		return
	}
	for _, page := range commonPages {
		ours.require(t, "lanceformat", "2.2 "+page)
		theirs.require(t, "pylance", "2.2 "+page)
	}
	ours.require(t, "lanceformat", olderPages...)
	theirs.require(t, "pylance", olderPages...)
	theirs.require(t, "pylance", "2.2 mini-block def=inline-bitpacking", "2.2 mini-block def=flat", "2.0 binary(lz4", "2.0 fsst")
}

// Pages that both sides write in the older formats.
var olderPages = []string{
	"2.1 mini-block values=fsst", "2.1 mini-block values=run-length", "2.1 mini-block dictionary=variable", "2.1 mini-block rep= def=",
	"2.1 full-zip rep= def=", "2.1 all-null", "2.1 blob",
	"2.0 flat(1)", "2.0 nullable(", "2.0 all-null", "2.0 fixed-size-list", "2.0 list(flat", "2.0 struct", "2.0 packed-struct",
	"2.0 binary(flat", "2.0 binary(zstd", "2.0 dictionary",
}

// diff compares what pylance scanned and took with the case's rows.
func (c *fileCase) diff(t *testing.T, base string) error {
	return errors.Join(arrowgen.Diff(c.batches, readArrowStream(t, base+".scan.arrow")),
		arrowgen.Diff(arrowgen.Pick(c.batches, c.Rows), readArrowStream(t, base+".take.arrow")))
}

func (c *fileCase) checkReads(t *testing.T, r *lanceformat.Reader) {
	var scanned []arrow.RecordBatch
	for batch, err := range r.Scan(t.Context(), &lanceformat.ScanOptions{BatchRows: 700}) {
		storetest.Must(t, err)
		scanned = append(scanned, batch)
	}
	storetest.Must(t, arrowgen.Diff(c.batches, scanned))
	taken, err := r.Take(t.Context(), nil, c.Rows)
	storetest.Must(t, err)
	storetest.Must(t, arrowgen.Diff(arrowgen.Pick(c.batches, c.Rows), []arrow.RecordBatch{taken}))
}

func TestWeReadBlobDescriptors(t *testing.T) {
	dir := t.TempDir()
	runPython(t, "lancefile.py", "blobs", dir)
	files, err := filepath.Glob(filepath.Join(dir, "data", "*.lance"))
	if err != nil || len(files) != 1 {
		t.Fatalf("data files: %v, %v", files, err)
	}
	r := openLanceFile(t, files[0])
	batch, err := r.Read(t.Context(), nil, 0, r.NumRows())
	storetest.Must(t, err)
	if !arrow.TypeEqual(batch.Column(0).DataType(), lanceformat.BlobDescriptorType()) || batch.NumCols() != 2 {
		t.Fatalf("got %s", batch.Schema())
	}
	blobs := batch.Column(0).(*array.Struct)
	for i, want := range []string{"granite", "null", "", strings.Repeat("slate", 100)} {
		got := []byte("null")
		if blobs.IsValid(i) {
			got = make([]byte, blobs.Field(2).(*array.Uint64).Value(i))
			storetest.Must(t, r.ReadAt(t.Context(), got, int64(blobs.Field(1).(*array.Uint64).Value(i))))
		}
		if string(got) != want {
			t.Errorf("blob %d: got %q, want %q", i, got, want)
		}
	}
}

func TestPylanceReadsBlobDescriptors(t *testing.T) {
	blob := arrowgen.With(arrow.Field{Nullable: true, Type: arrow.StructOf(
		arrow.Field{Name: "data", Type: arrow.BinaryTypes.LargeBinary, Nullable: true},
		arrow.Field{Name: "uri", Type: arrow.BinaryTypes.String, Nullable: true},
	)}, "ARROW:extension:name", "lance.blob.v2")
	some, none := blob, blob
	some.Name, none.Name = "some", "none"
	schema := arrow.NewSchema([]arrow.Field{some, none}, nil)
	batch, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(
		`[{"some": {"data": "c2xhdGU="}}, {}, {"some": {"data": ""}}, {"some": {"uri": "s3://quarry/slate"}}]`))
	storetest.Must(t, err)
	dir, c := t.TempDir(), fileCase{Name: "blobs", Minor: 2, batches: []arrow.RecordBatch{batch}}
	c.writeInputs(t, dir)

	got := string(runPython(t, "lancefile.py", "rows", filepath.Join(dir, "blobs.ours.lance")))
	want := `[{"some": {"kind": 0, "position": 0, "size": 5, "blob_id": 0, "blob_uri": ""}, "none": null}, ` +
		`{"some": null, "none": null}, ` +
		`{"some": {"kind": 0, "position": 64, "size": 0, "blob_id": 0, "blob_uri": ""}, "none": null}, ` +
		`{"some": {"kind": 3, "position": 0, "size": 0, "blob_id": 0, "blob_uri": "s3://quarry/slate"}, "none": null}]`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
