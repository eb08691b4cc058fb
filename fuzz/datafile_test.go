package fuzz

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow/array"
	"golang.org/x/text/encoding/unicode"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/jsonscan"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

const dataSchema = `
node T { s: String?  i: I32?  u: U64?  f: F32?  g: F64?  b: Bool?  d: Date?  t: DateTime?  l: [String]?  v: Vector(2)?  o: Blob? }
node K { k: I64 @key }
edge E: T -> K`

// fuzzDataFile requires that any file gives sound batches or faults, that the
// rows survive being written and read again, and that an inferred schema
// compiles.
func fuzzDataFile(f *testing.F, format string, check func(*testing.T, []byte), seeds ...string) {
	cat, err := compiler.Schema("fuzz.pg", dataSchema)
	if err != nil {
		f.Fatal(err)
	}
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if utf8.Valid(data) {
			check(t, data)
		}
		for _, b := range readData(t, cat, data, format, "T") {
			if b.Rows == nil {
				continue
			}
			var file bytes.Buffer
			w, err := datafile.NewWriter(&file, format, b.Entity, datafile.Options{})
			if err != nil || w.Write(b.Rows) != nil || w.Close() != nil {
				t.Fatal("the rows could not be written", err)
			}
			again := readData(t, cat, file.Bytes(), format, b.Entity.Name)
			if len(data) < 1<<16 && (len(again) != 1 || again[0].Rows == nil || !array.RecordEqual(again[0].Rows, b.Rows)) {
				t.Fatalf("%v\nwas written as %q\nand read as %v", b.Rows, &file, again)
			}
		}
		sources := []datafile.Source{{Reader: bytes.NewReader(data), Format: format, Type: "T"}}
		if plan, err := datafile.Infer(t.Context(), sources, datafile.Options{}, datafile.Hints{}); err == nil {
			schema := plan.Schema
			if _, err := compiler.Schema("inferred.pg", schema); err != nil {
				t.Fatalf("%v\n%s", err, schema)
			}
		}
	})
}

func readData(t *testing.T, cat *catalog.Catalog, data []byte, format, typeName string) (batches []datafile.Batch) {
	sources := []datafile.Source{{Reader: bytes.NewReader(data), Format: format, Type: typeName}}
	for b, err := range datafile.Read(t.Context(), cat, sources, datafile.Options{}) {
		if err != nil {
			t.Fatal(err)
		}
		if batches = append(batches, b); b.Rows == nil {
			continue
		}
		for _, a := range b.Rows.Columns() {
			if err := array.ValidateFull(a); err != nil || a.Len() != len(b.Lines) {
				t.Fatalf("a column of %d values for %d lines: %v", a.Len(), len(b.Lines), err)
			}
		}
	}
	return batches
}

// agreesWithEncodingJSON compares the scanner with the standard library on a
// text that uses none of the scanner's extensions.
func agreesWithEncodingJSON(t *testing.T, text []byte) {
	if bytes.Contains(text, []byte("//")) || bytes.Contains(text, []byte("\ufeff")) || !bytes.HasSuffix(text, []byte("}")) {
		return
	}
	var s jsonscan.Scanner
	var r jsonscan.Record
	s.Reset(text, 1)
	ours := s.Record(&r)
	if ours != nil && (strings.Contains(ours.Error(), "limit") || strings.Contains(ours.Error(), "surrogate")) {
		return
	}
	var want map[string]json.RawMessage
	theirs := json.Unmarshal(text, &want)
	if (ours == nil && !s.More()) != (theirs == nil) {
		t.Fatalf("the scanner says %v and encoding/json says %v", ours, theirs)
	}
	for _, m := range slices.Backward(r.Members) {
		raw, isLast := want[string(m.Key)]
		delete(want, string(m.Key))
		value := string(raw)
		if theirs == nil && isLast && (m.Kind == jsonscan.String && json.Unmarshal(raw, &value) != nil || value != string(m.Text)) {
			t.Fatalf("%q is %q; want %q", m.Key, m.Text, value)
		}
	}
	if theirs == nil && len(want) > 0 {
		t.Fatalf("missed %s", want)
	}
}

const dataRecord = `{"type":"T","data":{"s":"\u00e9\n","i":-1,"u":1e3,"f":0.5,"g":1.5e-7,"b":true,"d":"2026-01-31","t":0,"l":["a",null],"v":[1,2],"o":"base64:aGk="}}`

func FuzzJSONL(f *testing.F) {
	fuzzDataFile(f, datafile.JSONL, agreesWithEncodingJSON, dataRecord, `{"s":"\ud83d\udd27","t":"Jan 31, 2026 2:30 PM"}`,
		"// note\r\n{\"edge\":\"E\",\"from\":\"a\",\"to\":7}\n{\"type\":\"K\",\"data\":{\"k\":7,\"id\":\"07\"}}\n{\"type\":")
}

// cutsBetweenJSONRecords requires that a valid array of flat records has as
// many of them when it is cut after any prefix.
func cutsBetweenJSONRecords(t *testing.T, text []byte) {
	var records []map[string]string
	if len(text) > 200 || json.Unmarshal(text, &records) != nil || bytes.Contains(text, []byte(`\u`)) || bytes.Contains(text, []byte("null")) {
		return
	}
	for n := range len(text) {
		cut, found := jsonscan.Cut(text[:n]), 0
		for _, piece := range [][]byte{text[:cut], text[cut:]} {
			var s jsonscan.Scanner
			s.Reset(piece, 1)
			for s.Accept('['); s.More() && !s.Accept(']'); found++ {
				if err := s.Record(new(jsonscan.Record)); err != nil {
					t.Fatalf("cut at %d: %v", cut, err)
				}
			}
		}
		if found != len(records) {
			t.Fatalf("cut at %d: %d records; want %d", cut, found, len(records))
		}
	}
}

func FuzzJSONArray(f *testing.F) {
	fuzzDataFile(f, datafile.JSONL, cutsBetweenJSONRecords, "["+dataRecord+",\n"+dataRecord+"]", `[{"s":"},{\"//"},`+"\n"+` {"s":"\\"},{}]`, "[]", "[[1]")
}

var rfc4180 = csvscan.Dialect{Delimiter: ',', Quote: '"'}

func scanCSV(pieces ...[]byte) (rows [][]string) {
	for _, piece := range pieces {
		var s csvscan.Scanner
		for s.Reset(piece, rfc4180, 1); s.More(); {
			fields, err := s.Row()
			var row []string
			for _, f := range fields {
				row = append(row, string(f.Text))
			}
			if err != nil {
				row = []string{err.Error()}
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// agreesWithEncodingCSV compares the scanner with the standard library where
// they mean to agree, and requires that cutting changes no row.
func agreesWithEncodingCSV(t *testing.T, text []byte) {
	rows := scanCSV(text)
	for n := range min(len(text), 200) {
		if cut := rfc4180.Cut(text[:n]); fmt.Sprintf("%q", scanCSV(text[:cut], text[cut:])) != fmt.Sprintf("%q", rows) {
			t.Fatalf("a cut at %d changes the rows", cut)
		}
	}
	if bytes.ContainsAny(text, " \t\r") || bytes.Contains(append([]byte("\n"), text...), []byte("\n\n")) || len(text) > csvscan.MaxFields {
		return
	}
	if want, err := csv.NewReader(bytes.NewReader(text)).ReadAll(); err == nil && !slices.EqualFunc(rows, want, slices.Equal) {
		t.Fatalf("got %q; want %q", rows, want)
	}
}

func FuzzCSV(f *testing.F) {
	fuzzDataFile(f, datafile.CSV, agreesWithEncodingCSV,
		"s,i,u,f,g,b,d,t,l,v,o\n\"a\"\"\n\",-1,1e3,.5,\"1,234.5\",yes,31/01/2026,2026-01-31T14:30+02:00,[],\"[1,2]\",s3://b/k\n",
		"sep=;\r\nTitle\r\n\r\nS; G\r\n'=1;1.234,5\r\n5\" nail;\r\nTotal;1", "id\tt\n\"\"\tSat, 31 Jan 2026 1:30:00.5 PM GMT\n")
}

func FuzzTextDecoding(f *testing.F) {
	encodings := []string{"", "utf-16be", "windows-1252", "shift_jis", "gb18030"}
	for i, seed := range []string{"\xef\xbb\xbfa\r\n", "\xff\xfe\x3d\xd8\x27\xdd", "caf\xe9", "\x93\xba", "\x00\x00\xfe\xff\x00\x00\x00a"} {
		f.Add([]byte(seed), uint8(i))
	}
	f.Fuzz(func(t *testing.T, data []byte, pick uint8) {
		text, err := textenc.Decode(data, encodings[int(pick)%len(encodings)])
		if err != nil {
			return
		}
		if !utf8.ValidString(text) || strings.Contains(text, "\r") {
			t.Fatalf("decoded to %q", text)
		}
		// After its mark, a zero would make it UTF-32.
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("a" + text)
		if err != nil {
			t.Fatal(err)
		}
		r, err := textenc.NewReader(strings.NewReader(saved), "")
		if err != nil {
			t.Fatal(err)
		}
		if again, err := io.ReadAll(r); err != nil || string(again) != "a"+text {
			t.Fatalf("%q came back from UTF-16 as %q, %v", text, again, err)
		}
	})
}
