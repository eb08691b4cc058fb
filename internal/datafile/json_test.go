package datafile

import (
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

func TestJSONShapes(t *testing.T) {
	const a, b = `{"type":"Part","data":{"code":"a"}}`, `{"type":"Part","data":{"code":"b"}}`
	both := list(`Part id="a" code="a"`, `Part id="b" code="b"`)
	runCases(t, []fileCase{
		{name: "empty"},
		{name: "comments and blank lines", content: "// {\"\n" + a + " // one\r\n  \n\ufeff" + b, rows: both},
		{name: "array", content: "\ufeff[" + a + "," + b + ",]\n", rows: both},
		{name: "pretty", content: "{\n \"data\":\n {\n  \"code\": \"a\"\n },\n \"type\": \"Part\"\n}" + b, rows: both},
		{name: "flat by the file's name", file: "dir/parts-01.JSON", content: `[{"Code":"a"},{"code":"b","name":null}]`, rows: both},
		{name: "typed records in a type's file", file: "Bin.jsonl", content: a + b, rows: both},
		{name: "flat with a property called type", file: "Note.jsonl", content: `{"type":"Part","text":"x"}`, rows: list(`Note text="x" type="Part"`)},
		{name: "escapes", content: `{"type":"Part","data":{"c\u006fde":"\u00e9\ud83d\udd27\n\/"}}`, rows: list(`Part id="é🔧\n/" code="é🔧\n/"`)},
		{name: "edges", content: `{"edge":"fits","from":"a","to":"b","data":{"id":"e","since":2.0e3}}`, rows: list(`Fits id="e" src="a" dst="b" since=2000`)},
		{name: "endpoints as their keys render", content: `{"edge":"StoredIn","from":"007","to":"007"}{"edge":"StoredIn","from":1,"to":8,"data":null}`,
			rows: list(`StoredIn src="007" dst="7"`, `StoredIn src="1" dst="8"`)},
		{name: "dates as counts and as people write them", content: `{"type":"Probe","data":{"built":-1,"seen":1500,"days":["31 Jan 2026",null]}}`,
			rows: list(`Probe built="1969-12-31" days=["2026-01-31",null] seen="1970-01-01T00:00:01.500Z"`)},
		{name: "renamed", content: `{"type":"Part","data":{"sku":"a","junk":{"x":[1]}}}` + b, opts: Options{Rename: map[string]string{"Part.sku": "code", "junk": ""}}, rows: both},

		{name: "array cut short", file: "f.json", content: "[" + a + ",\n" + b, rows: both, faults: list(`f.json:2: invalid JSON: the file is cut short`)},
		{name: "text after the array", file: "f.json", content: "[" + a + "," + b + "]\n" + a, rows: both, faults: list(`f.json:2: invalid JSON: more follows`)},
		{name: "reading resumes after a broken line", file: "f.jsonl", content: a + "\r" + `{"type":"Part","data":{"code":"x` + "\r```\n" + `{"type":"Part",` + "\n" + b + "\n{",
			rows: both, faults: list("f.jsonl:2: invalid JSON: a string has no closing", "f.jsonl:4: invalid JSON: expected a key ... on line 5", "f.jsonl:6: invalid JSON: the record is cut short")},
		{name: "too deep", content: `{"type":"Part","data":{"code":` + strings.Repeat("[", 1e5), faults: list("line 1: invalid JSON: values nest deeper than the limit of 64")},
		{name: "code page", file: "f.jsonl", content: a + "\n" + `{"type":"Part","data":{"code":"caf` + "\xe9\"}}", faults: list(`f.jsonl:2: "caf\xe9" is not UTF-8 ... --encoding windows-1252`)},
	})
}

// Each bad record lies between two good ones that fill every kind of column,
// which shows that a dropped row leaves nothing behind.
func TestJSONFaults(t *testing.T) {
	const good = `{"type":"Probe","data":{"live":true,"label":"x","axis":[1,2],"tags":["a"],"image":"base64:aGk=","big":9007199254740993}}`
	const row = `Probe axis=[1.0,2.0] big=9007199254740993 image="base64:aGk=" label="x" live=true tags=["a"]`
	probe := func(members string) string {
		return `{"type":"Probe","data":{"label":"lost","live":false,"days":[null,3],` + members + `}}`
	}
	var cases []fileCase
	for record, fault := range map[string]string{
		probe(`"small":2147483648`):                           `Probe.small: "2147483648" is out of range for I32`,
		probe(`"cells":-1`):                                   `Probe.cells: "-1" is out of range for U32`,
		probe(`"big":9223372036854775808`):                    `Probe.big: "9223372036854775808" is out of range for I64`,
		probe(`"small":1.5`):                                  `Probe.small: "1.5" is not a whole number`,
		probe(`"small":"1"`):                                  `Probe.small: expected I32, got the string "1"`,
		probe(`"gain":1e39`):                                  `Probe.gain: "1e39" is out of range for F32`,
		probe(`"state":7`):                                    `Probe.state: expected enum(busy, idle), got 7`,
		probe(`"flags":["yes"]`):                              `Probe.flags: item 1: expected Bool, got the string "yes"`,
		probe(`"built":true`):                                 `Probe.built: expected Date, got true`,
		probe(`"built":"2021-02-30"`):                         `Probe.built: "2021-02-30" is not a day`,
		probe(`"built":"03/04/2026"`):                         `Probe.built: "03/04/2026" is ambiguous ... --date-order`,
		probe(`"seen":"2021-02-03T00:00:00.0001"`):            `Probe.seen: ... --truncate-times`,
		probe(`"axis":[1,2,3]`):                               `Probe.axis: expected Vector(2), got 3 numbers`,
		probe(`"axis":[1]`):                                   `Probe.axis: expected Vector(2), got 1 numbers`,
		probe(`"axis":[1,null]`):                              `Probe.axis: item 2: expected F32, got null`,
		probe(`"tags":["a",["b"]]`):                           `Probe.tags: item 2: expected String, got an array`,
		probe(`"tags":"a"`):                                   `Probe.tags: expected [String], got the string`,
		probe(`"image":"base64:aGk=!"`):                       `Probe.image: ... not valid base64`,
		probe(`"image":"aGk="`):                               `Probe.image: "aGk=" is not a Blob`,
		probe(`"image":"base64:aGk=","smal":1`):               `Probe.smal: no such property; did you mean small?`,
		probe(`"label":"again"`):                              `Probe.label: is given twice`,
		probe(`"small":01`):                                   `invalid JSON: expected a number`,
		probe(`"drift":NaN`):                                  `Probe.drift: NaN is not a finite number ... --null 'NaN'`,
		probe(`"drift":nan`):                                  `invalid JSON: expected a value`,
		probe(`"state":"\ud83d"`):                             `invalid JSON: expected both halves`,
		`{"type":"Prob","data":{}}`:                           `Prob: unknown node type "Prob"; did you mean Probe?`,
		`{"type":"PROBE","data":{}}`:                          `PROBE: unknown node type "PROBE"; did you mean Probe?`,
		`{"type":"Probe","data":{"small":1,}}`:                `invalid JSON: expected a key in double quotes`,
		`{"edge":"Part","from":"a","to":"b"}`:                 `Part: unknown edge type "Part"; it is a node type`,
		`{"type":"Fits","data":{}}`:                           `Fits: unknown node type "Fits"; it is an edge type`,
		`{"line":2,"type":"Fits","message":"m","row":"a"}`:    `the record is a line of a --rejects file`,
		`{"edge":"Fits","from":"a"}`:                          `Fits.to: a value is required`,
		`{"edge":"Fits","from":"a","to":"b","since":1}`:       `Fits: the key "since" is unexpected`,
		`{"type":"Probe","data":[]}`:                          `Probe: "data" must be an object`,
		`{"type":"Probe","from":"a"}`:                         `Probe: a node has no "from"`,
		`{"type":"Part","data":{"code":null}}`:                `Part.code: a value is required`,
		`{"type":"Part","data":{"id":"b","code":"a"}}`:        `Part.id: "b" differs from the ID that the key gives, "a"`,
		`{"type":"Bin","data":{"id":"2","number":1}}`:         `Bin.id: "2" differs`,
		`{"code":"a"}`:                                        `the record has neither ... --type`,
		`{"type":"Probe","edge":"Fits","from":"a","to":"b"}`:  `the record has both`,
		`{"type":"Probe","data":{},"data":{"label":"again"}}`: `Probe: the key "data" is unexpected or repeated`,
	} {
		cases = append(cases, fileCase{name: fault, file: "f.jsonl", content: good + "\n" + record + "\n" + good, rows: list(row, row), faults: list("f.jsonl:2: " + fault)})
	}
	runCases(t, cases)
}

func TestIDsAreThoseOfPackageColumn(t *testing.T) {
	cat := compile(t, testSchema)
	o := readAll(t, cat, Options{}, named("", `{"type":"Seat","data":{"block":"a\"b","day":"1969-12-30","gain":0.1}}{"type":"Bin","data":{"number":-7,"id":"-07"}}`))
	want := list(column.NodeID(cat.Node("Seat"), `a"b`, value.Date(-2), float64(float32(0.1))), column.NodeID(cat.Node("Bin"), int64(-7)))
	if len(o.batches) != len(want) {
		t.Fatal(o.faults)
	}
	for i, b := range o.batches {
		if got := column.Value(b.Rows.Column(0), 0); got != want[i] || b.GeneratedIDs {
			t.Errorf("got ID %v, generated %t; want %s", got, b.GeneratedIDs, want[i])
		}
	}
}
