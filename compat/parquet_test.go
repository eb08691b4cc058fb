package compat

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
)

const parquetSchema = `node Probe {
  code: String @key  live: Bool?  small: I32?  big: I64?  cells: U32?  ticks: U64?  gain: F32?  drift: F64?
  label: String?  built: Date?  seen: DateTime?  state: enum(idle, busy)?  image: Blob?  axis: Vector(2)?
  tags: [String]?  times: [DateTime]?
}`

// parquetRows are the rows of py/parquet.py.
const parquetRows = `
{"code":"00000000-0000-0000-0000-000000000001","axis":[0.5,-0.25],"big":9007199254740993,"built":"1969-12-31",
 "cells":4294967295,"drift":-0.1,"gain":0.375,"image":"base64:AP8=","label":"é🔧","live":true,
 "seen":"2030-01-01T01:30:00.007Z","small":-128,"state":"idle","tags":["a",null],"ticks":18446744073709551615,
 "times":["2030-01-01T01:30:00.007Z","1969-12-31T23:59:59Z"]}
{"code":"00000000-0000-0000-0000-000000000002"}
{"code":"00000000-0000-0000-0000-000000000003","axis":[0,1],"big":-9223372036854775808,"built":"2028-02-29",
 "cells":0,"drift":1234.5,"gain":-2,"image":"base64:","label":"","live":false,
 "seen":"1969-12-31T23:59:59Z","small":7,"state":"busy","tags":[],"ticks":0,"times":[]}`

// convertProbes reads a file of Probe rows and writes them in a format.
func convertProbes(t *testing.T, data []byte, format string) (_ []byte, faults []datafile.Fault) {
	t.Helper()
	cat, err := compiler.Schema("probe.pg", parquetSchema)
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	w, err := datafile.NewWriter(&out, format, cat.Node("Probe"), datafile.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for b, err := range datafile.Read(t.Context(), cat, []datafile.Source{{Reader: bytes.NewReader(data), Type: "Probe"}}, datafile.Options{}) {
		if err != nil {
			t.Fatal(err)
		}
		if faults = append(faults, b.Faults...); b.Rows == nil {
			continue
		}
		if err := w.Write(b.Rows); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), faults
}

func TestParquetFromPyarrowAndDuckDBLoads(t *testing.T) {
	dir := t.TempDir()
	runPython(t, "parquet.py", "write", dir)
	files, err := os.ReadDir(dir)
	if err != nil || len(files) != 13 {
		t.Fatalf("found %d files: %v", len(files), err)
	}
	want, faults := convertProbes(t, []byte(parquetRows), datafile.JSONL)
	if faults != nil {
		t.Fatal(faults)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(file.Name(), ".parquet"), func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join(dir, file.Name()))
			if err != nil {
				t.Fatal(err)
			}
			got, faults := convertProbes(t, data, datafile.JSONL)
			// DuckDB's version 2 files hold 32-bit deltas in more than 32 bits when the
			// values call for it, which the Parquet library does not decode.
			if strings.HasPrefix(file.Name(), "refused") {
				if len(got) > 0 || len(faults) != 1 || !strings.Contains(faults[0].Message, "exceeds INT32") {
					t.Errorf("got %s and %v; want one fault", got, faults)
				}
			} else if !bytes.Equal(got, want) || faults != nil {
				t.Errorf("got %v\n%swant\n%s", faults, got, want)
			}
		})
	}
}

func TestPyarrowAndDuckDBReadOurParquet(t *testing.T) {
	path := filepath.Join(t.TempDir(), "Probe.parquet")
	data, faults := convertProbes(t, []byte(parquetRows), datafile.Parquet)
	if err := os.WriteFile(path, data, 0o666); err != nil || faults != nil {
		t.Fatal(err, faults)
	}
	runPython(t, "parquet.py", "check", path)
}
