package fuzz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// oneColumnFiles returns a file for each column of the samples, which between
// them have every layout and encoding that we write.
func oneColumnFiles(f *testing.F) [][]byte {
	var files [][]byte
	for _, sample := range arrowgen.Samples(2) {
		for i, field := range sample.Batch.Schema().Fields() {
			var file bytes.Buffer
			batch := array.NewRecordBatch(arrow.NewSchema([]arrow.Field{field}, nil), sample.Batch.Columns()[i:i+1], sample.Batch.NumRows())
			w, err := lanceformat.NewWriter(&file, batch.Schema(), nil)
			storetest.Must(f, err)
			storetest.Must(f, errors.Join(w.Write(batch), w.Close()))
			files = append(files, file.Bytes())
		}
	}
	return files
}

// pylanceFiles returns the committed files, which add formats 2.0 and 2.1.
func pylanceFiles(f *testing.F) [][]byte {
	var files [][]byte
	for minor := range 3 {
		for _, sample := range arrowgen.Samples(minor) {
			file, err := os.ReadFile(fmt.Sprintf("../lanceformat/testdata/%s-2.%d.lance", sample.Name, minor))
			storetest.Must(f, err)
			files = append(files, file)
		}
	}
	return files
}

// readLanceFile wants well-formed arrays or an error that names the file.
func readLanceFile(t *testing.T, file []byte) {
	fails := func(err error) bool {
		if err != nil && !strings.Contains(err.Error(), "fuzzed.lance") {
			t.Fatalf("the error does not name the file: %v", err)
		}
		return err != nil
	}
	check := func(batch arrow.RecordBatch, err error) {
		if fails(err) {
			return
		}
		for _, column := range batch.Columns() {
			for i := range min(column.Len(), 3) {
				arrowgen.AppendCell(nil, column, column.Len()-1-i)
			}
		}
	}
	r, err := lanceformat.OpenBytes("fuzzed.lance", file)
	if fails(err) {
		return
	}
	_, err = r.Columns()
	fails(err)
	// Nulls take no room in a file, and so a sound one can ask for gigabytes.
	if slices.ContainsFunc(r.Schema().Fields(), func(f arrow.Field) bool { return widest(f.Type) > 10_000 }) {
		return
	}
	n := r.NumRows()
	check(r.Read(t.Context(), nil, 0, min(n, 2000)))
	if n > 0 {
		check(r.Take(t.Context(), nil, []uint64{n - 1, n / 2, 0, n / 2, n / 3}))
	}
}

// widest returns the most items or bytes that a value of fixed size has in t.
func widest(t arrow.DataType) float64 {
	n := 1.0
	if nested, ok := t.(arrow.NestedType); ok {
		for _, f := range nested.Fields() {
			n = max(n, widest(f.Type))
		}
	}
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		return n * float64(t.Len())
	case *arrow.FixedSizeBinaryType:
		return float64(t.ByteWidth)
	}
	return n
}

// FuzzLanceFooter replaces the metadata of a file: schema, page descriptions, tables and trailer.
func FuzzLanceFooter(f *testing.F) {
	files := append(oneColumnFiles(f), pylanceFiles(f)...)
	for i, file := range files {
		globals := binary.LittleEndian.Uint64(file[len(file)-24:])
		schema := binary.LittleEndian.Uint64(file[globals:])
		f.Add(uint8(i), file[schema:])
		files[i] = slices.Clip(file[:schema])
	}
	f.Fuzz(func(t *testing.T, which uint8, metadata []byte) {
		readLanceFile(t, append(files[int(which)%len(files)], metadata...))
	})
}

// FuzzLancePages overwrites bytes of the pages of a file. The place counts
// buffer alignments, as headers and tables lie at the starts of buffers.
func FuzzLancePages(f *testing.F) {
	files := append(oneColumnFiles(f), pylanceFiles(f)...)
	for i, file := range files {
		f.Add(uint8(i), uint16(0), uint8(0), file[:48])
		f.Add(uint8(i), uint16(i), uint8(2), []byte{0xFF, 0xFF})
	}
	f.Fuzz(func(t *testing.T, which uint8, place uint16, skip uint8, patch []byte) {
		file := slices.Clone(files[int(which)%len(files)])
		copy(file[(64*int(place)+int(skip))%len(file):], patch)
		readLanceFile(t, file)
	})
}
