package datafile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/oklog/ulid/v2"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// generated returns a file of n rows, each a format of its number.
func generated(head, row, tail string, n int) string {
	text := []byte(head)
	for i := range n {
		text = fmt.Appendf(text, row, i)
	}
	return string(text) + tail
}

func TestChunksKeepOrderAndLines(t *testing.T) {
	const n = 25_000
	cat := compile(t, testSchema)
	padding := strings.Repeat("x", 80)
	for _, c := range []struct {
		name, head, row, tail string
		first, step           int64
	}{
		{"Note.jsonl", "", `{"text":"%d","type":"}\n{` + padding + "\"}\r\n", "", 1, 1},
		{"Note.json", "[", `{"text":"%d","type":"\"},{` + padding + `\\"},`, "]", 1, 0},
		{"pretty.json", "[\n", "{\n\"type\": \"Note\",\n\"data\":\n{\"text\": \"%d\", \"type\": \"" + padding + "\"}\n},\n", "]", 2, 5},
		{"Note.csv", "text,type\r\n", "%d,\"\r\n\"\"," + padding + "\r\n\"\r\n", "", 2, 3},
		{"Note.tsv", "text\ttype\r", "%d\t5\" " + padding + "\r", "", 2, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			var row int64
			lastID, batches := "", 0
			for b, err := range Read(t.Context(), cat, []Source{named(c.name, generated(c.head, c.row, c.tail, n))}, Options{}) {
				if err != nil || b.Faults != nil || !b.GeneratedIDs {
					t.Fatal(err, b.Faults, b.GeneratedIDs)
				}
				batches++
				ids, texts := b.Rows.Column(0).(*array.String), b.Rows.Column(b.Entity.Property("text").Column).(*array.String)
				for i, line := range b.Lines {
					if _, err := ulid.ParseStrict(ids.Value(i)); err != nil || ids.Value(i) <= lastID {
						t.Fatalf("ID %s follows %s: %v", ids.Value(i), lastID, err)
					}
					if texts.Value(i) != fmt.Sprint(row) || line != c.first+row*c.step {
						t.Fatalf("row %d is %q on line %d", row, texts.Value(i), line)
					}
					lastID, row = ids.Value(i), row+1
				}
			}
			if row != n || batches < 3 {
				t.Errorf("got %d rows in %d batches", row, batches)
			}
		})
	}
}

func TestRecordLargerThanAChunk(t *testing.T) {
	long := strings.Repeat("x", 5*chunkSize)
	o := readAll(t, compile(t, testSchema), Options{}, named("Note.csv", "text\na\n"+long+"\nb\n"))
	if !slices.Equal(o.rows, list(`Note text="a"`, `Note text="`+long+`"`, `Note text="b"`)) || !slices.Equal(o.lines, []int64{2, 3, 4}) {
		t.Errorf("got %d rows on lines %v, and faults %v", len(o.rows), o.lines, o.faults)
	}
}

// endless repeats a text for ever and counts what was read.
type endless struct {
	text []byte
	read atomic.Int64
}

func repeating(text string) *endless { return &endless{text: bytes.Repeat([]byte(text), 4096)} }

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read.Load()%int64(len(e.text)):])
	e.read.Add(int64(n))
	return n, nil
}

func TestEndlessRecordIsRefused(t *testing.T) {
	tail := repeating("x")
	o := readAll(t, compile(t, testSchema), Options{}, Source{Name: "Note.csv", Reader: io.MultiReader(stream("text\na\n\""), tail)})
	o.expect(t, list(`Note text="a"`), list("Note.csv:3: the record that starts here is longer than the limit of 128 MiB"))
	if n := tail.read.Load(); n > MaxRecord+chunkSize {
		t.Errorf("read %d bytes", n)
	}
}

func TestReadingKeepsPaceWithTheCaller(t *testing.T) {
	cat := compile(t, `node Doc { text: String  meaning: Vector(4096) @embed("text") }`)
	for _, line := range []string{`{"type":"Doc","data":{"text":"a"}}`, `{"type":"Nothing"}`} {
		input, batches := repeating(line+"\n"), 0
		for b, err := range Read(t.Context(), cat, []Source{{Reader: input}}, Options{}) {
			if err != nil || len(b.Lines)*4096*4 > batchBytes || len(b.Faults) > batchFaults {
				t.Fatalf("got %d rows, %d faults and %v", len(b.Lines), len(b.Faults), err)
			}
			if batches++; batches == 3 {
				break
			}
		}
		if n, most := input.read.Load(), int64(runtime.GOMAXPROCS(0)+5)*chunkSize; n > most {
			t.Errorf("read %d bytes ahead; want at most %d", n, most)
		}
	}
}

func lastError(ctx context.Context, t *testing.T, opts Options, src Source) (last error) {
	for _, last = range Read(ctx, compile(t, testSchema), []Source{src}, opts) {
	}
	return last
}

type blocked struct{ reached, release func() }

func (b blocked) Read([]byte) (int, error) {
	b.reached()
	b.release()
	return 0, io.EOF
}

func TestCancelDoesNotWaitForABlockedReader(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := blocked{reached: cancel, release: func() { <-t.Context().Done() }}
	if err := lastError(ctx, t, Options{}, Source{Reader: r}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestFailedReaderIsAnError(t *testing.T) {
	broken := errors.New("broken")
	for _, head := range list("", "{}", cleanCSV, gzipped(cleanCSV)[:30], "PAR1\x15") {
		src := Source{Name: "Part", Reader: io.MultiReader(stream(head), iotest.ErrReader(broken))}
		if err := lastError(t.Context(), t, Options{}, src); !errors.Is(err, broken) {
			t.Errorf("after %q: got %v", head, err)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for _, opts := range []Options{{Encoding: "x"}, {Delimiter: `"`}, {DateOrder: "x"}, {Decimal: "x"}} {
		if err := lastError(t.Context(), t, opts, named("", "")); !errors.Is(err, fault.Invalid) {
			t.Errorf("%+v: got %v", opts, err)
		}
	}
	if err := lastError(t.Context(), t, Options{}, Source{Reader: stream(""), Format: "xml"}); !errors.Is(err, fault.Invalid) {
		t.Errorf("format: got %v", err)
	}
}

func gzipped(text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = io.WriteString(w, text) // a Buffer does not fail
	_ = w.Close()
	return buf.String()
}

func TestCompressed(t *testing.T) {
	cat := compile(t, testSchema)
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	for name, data := range map[string]string{"Part.csv.gz": gzipped(cleanCSV), "Part.zst": string(encoder.EncodeAll([]byte(cleanCSV), nil))} {
		readAll(t, cat, Options{}, named(name, data)).expect(t, cleanRows, nil)
		for n := 4; n < len(data); n++ {
			readAll(t, cat, Options{}, named(name, data[:n])).expect(t, nil, list(name+" ... damaged or cut short"))
		}
	}
}

func TestAFaultyFileDoesNotHideTheNext(t *testing.T) {
	o := readAll(t, compile(t, testSchema), Options{}, Source{Name: "a", Reader: stream(""), Type: "Prat"}, named("Part.csv", cleanCSV))
	o.expect(t, cleanRows, list("a: --type Prat is not a type of the schema; did you mean Part?"))
}

var bulk = []struct{ name, head, row string }{
	{"Fits.csv", "from,to,since\n", "part-%d,part-%[1]d,2026\n"},
	{"Part.csv", "code,name,count,weight,made,sold\n", "part-%d,\"Bolt, hex\",%[1]d,%[1]d.25,2026-01-31,true\n"},
	{"edges.jsonl", "", `{"edge":"Fits","from":"part-%d","to":"part-%[1]d","data":{"since":2026}}` + "\n"},
	{"nodes.jsonl", "", `{"type":"Part","data":{"code":"part-%d","name":"Bolt, hex","count":%[1]d,"weight":%[1]d.25,"made":"2026-01-31","sold":true}}` + "\n"},
	{"lists.jsonl", "", `{"type":"Probe","data":{"tags":["a\n","%d"],"axis":[0.25,-1e-3],"seen":"2026-01-31T10:00:00Z"}}` + "\n"},
	{"StoredIn.csv", "from,to\n", "part-%d,%[1]d\n"},
}

func countRows(t testing.TB, cat *catalog.Catalog, src Source) (rows int) {
	for b, err := range Read(t.Context(), cat, []Source{src}, Options{}) {
		if err != nil || b.Faults != nil {
			t.Fatal(err, b.Faults)
		}
		rows += len(b.Lines)
	}
	return rows
}

func TestRowsAllocateNothing(t *testing.T) {
	const n = 50_000
	cat := compile(t, testSchema)
	for _, c := range bulk {
		text := generated(c.head, c.row, "", n)
		rows := 0
		allocs := testing.AllocsPerRun(1, func() { rows = countRows(t, cat, named(c.name, text)) })
		if rows != n || allocs > n/5 {
			t.Errorf("%s: %d rows took %.0f allocations", c.name, rows, allocs)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	const n = 500_000
	cat := compile(b, testSchema)
	for _, c := range bulk {
		b.Run(c.name, func(b *testing.B) {
			text := generated(c.head, c.row, "", n)
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				countRows(b, cat, named(c.name, text))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/row")
		})
	}
}
