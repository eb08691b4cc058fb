package datafile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const cleanCSV = `code,name,count,weight,made,sold
p1,Café grinder,1200,1234.5,2026-03-04,true
p2,,-3,0.25,2025-12-31,false
`

var cleanRows = list(
	`Part id="p1" code="p1" count=1200 made="2026-03-04" name="Café grinder" sold=true weight=1234.5`,
	`Part id="p2" code="p2" count=-3 made="2025-12-31" sold=false weight=0.25`,
)

func edited(oldnew ...string) string { return strings.NewReplacer(oldnew...).Replace(cleanCSV) }

func TestCSVAsPeopleSaveIt(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(edited(",", "\t", "\n", "\r\n"))
	western, _ := charmap.Windows1252.NewEncoder().String(cleanCSV)
	cases := []fileCase{
		{name: "clean", content: cleanCSV},
		{name: "byte-order mark", content: "\ufeff" + cleanCSV},
		{name: "Excel's Unicode text", file: "Part.txt", content: utf16},
		{name: "code page", content: western, opts: Options{Encoding: "cp1252"}},
		{name: "CRLF", content: edited("\n", "\r\n")},
		{name: "CR", content: edited("\n", "\r")},
		{name: "no last line end", content: strings.TrimSpace(cleanCSV)},
		{name: "blank rows", content: "\n" + edited("\n", "\n  \n,,,,,\n") + "\x1a"},
		{name: "title", content: "Parts, by code\nExported,2026-01-01\n\n" + cleanCSV},
		{name: "row of groups", content: "Item,,Stock,,Sales,\n" + cleanCSV},
		{name: "header case and padding", content: edited("code,name", " CODE , Name\u00a0")},
		{name: "padded values", content: edited(",", " , ", "Café grinder", `"Café grinder"`)},
		{name: "all quoted", content: `"` + strings.TrimSuffix(edited(",", `","`, "\n", "\"\n\""), `"`)},
		{name: "trailing separator", content: edited("\n", ",\n")},
		{name: "pipes", content: edited(",", "|")},
		{name: "sep line", content: "sep=^\r\n" + edited(",", "^")},
		{name: "named delimiter", content: edited(",", "~"), opts: Options{Delimiter: "~"}},
		{name: "decimal commas", content: edited(",", ";", "1200", "1.200", "1234.5", "1.234,5", "0.25", "0,25")},
		{name: "thousands", content: edited("1200", `"1,200"`, "1234.5", `"1,234.5"`)},
		{name: "integers as floats", content: edited("1200", "1.2E+3", ",-3", ",−3.0")},
		{name: "day first, as another row shows", content: edited("2026-03-04", "04.03.2026", "2025-12-31", "31.12.2025")},
		{name: "month first, as another row shows", content: edited("2026-03-04", "3/4/2026", "2025-12-31", "12/31/2025 0:00")},
		{name: "booleans", content: edited("true", "YES", "false", "0")},
		{name: "null word", content: edited(",,", ",NULL,"), opts: Options{Null: list("NULL")}},
		{name: "renamed", content: edited("code", "Part No."), opts: Options{Rename: map[string]string{"part no.": "code"}}},
		{name: "index column", content: edited("code", ",code", "p1", "0,p1", "p2", "1,p2"), opts: Options{Rename: map[string]string{"#1": ""}}},
		{name: "plural name", file: `C:\data\parts (2).CSV`, content: cleanCSV},
		{name: "name with its kind", file: "nodes_Part.tsv", content: edited(",", "\t")},
	}
	for i := range cases {
		if cases[i].rows = cleanRows; cases[i].file == "" {
			cases[i].file = "Part.csv"
		}
	}
	runCases(t, cases)
}

func TestCSVValues(t *testing.T) {
	runCases(t, []fileCase{
		{name: "null and empty", file: "Probe.csv", content: "label,small,state\n,1,\n\"\",\"\",\"\"\n\" a\r\n\"\"b\",,idle\n5\" nail,,\n",
			rows: list(`Probe small=1`, `Probe label=""`, `Probe label=" a\r\n\"b" state="idle"`, `Probe label="5\" nail"`)},
		{name: "strings alone quoted", file: "Probe.csv", content: "\"label\",\"small\"\n\"\",1\n", rows: list(`Probe label="" small=1`)},
		{name: "data that names more columns than the header", file: "Probe.csv", content: "label\nlive|small\n", rows: list(`Probe label="live|small"`)},
		{name: "guard", file: "Probe.csv", content: "label\n'=1\n''=1\n'a\n=1\n", rows: list(`Probe label="=1"`, `Probe label="'=1"`, `Probe label="'a"`, `Probe label="=1"`)},
		{name: "odd characters stay", file: "Probe.csv", content: "label\na\u00a0b\tc\x1b[0m\x00d\n", rows: list("Probe label=\"a\u00a0b" + `\tc\u001b[0m\u0000d"`)},
		{name: "raw text", file: "Probe.csv", content: "label\n'=1\n", opts: Options{RawText: true}, rows: list(`Probe label="'=1"`)},
		{name: "lists", file: "Probe.csv", content: "axis;tags\n[1.5, 2];[\"a\",null]\n;[]\n", rows: list(`Probe axis=[1.5,2.0] tags=["a",null]`, `Probe tags=[]`)},
		{name: "edges", file: "stored_in.csv", content: "Source,Target\np1,007\n", rows: list(`StoredIn src="p1" dst="7"`)},
		{name: "settled by options", file: "Part.csv", content: "code;weight;made\na;1.234;03/04/2026\n", opts: Options{Decimal: "comma", DateOrder: "dmy"},
			rows: list(`Part id="a" code="a" made="2026-04-03" weight=1234.0`)},
	})
}

func TestCSVFaults(t *testing.T) {
	cases := []fileCase{
		{name: "empty", faults: list("Part.csv: the file has no header row")},
		{name: "no type", file: "stock.csv", content: cleanCSV, faults: list("stock.csv: the file's name is not that of a type ... --type")},
		{name: "workbook", content: "PK\x03\x04....", faults: list("Part.csv: this is a workbook")},
		{name: "code page", content: "code\na\ncaf\xe9\n", faults: list(`Part.csv:3: "caf\xe9" is not UTF-8`)},
		{name: "unknown and missing columns", content: "Title\n\nname,wieght\n",
			faults: list(`Part.csv:3: Part.wieght: no such property; did you mean weight? ... --map "wieght="`, "Part.csv:3: Part.code: it is required")},
		{name: "no header", content: "p1,x\n", faults: list("Part.csv:1: Part.p1: no such", "Part.csv:1: Part.x: no such", "Part.csv:1: Part.code: it is required")},
		{name: "repeated column", content: "code,Code\n", faults: list(`Part.csv:1: Part.code: the columns "code" and "Code" both`)},
		{name: "header sorted down", content: "a,1\ncode,count\nd,2\n", faults: list("Part.csv:2: the header is not the first row")},
		{name: "value with no header", content: "code,\na,x\n", faults: list(`Part.csv:2: Part: column 2 has a value and no header ... "#2="`)},
		{name: "widths", content: "code,name\na\nb,\"x\ny\",z\nc,,\n", rows: list(`Part id="c" code="c"`),
			faults: list("Part.csv:2: Part: the row has 1 fields and the header has 2; a missing value", "Part.csv:3: Part: the row has 3 fields and the header has 2; a value that holds ','")},
		{name: "quotes", content: "code\n\"a\"b\n\"c\nd\n", faults: list("Part.csv:2: Part: text follows", "Part.csv:3: Part: a quoted field is never closed")},
		{name: "ambiguous date", content: "code,made\na,03/04/2026\n", faults: list(`Part.csv:2: Part.made: "03/04/2026" is ambiguous ... --date-order dmy`)},
		{name: "ambiguous point", content: "code;weight\na;1.234\n", faults: list(`Part.csv:2: Part.weight: "1.234" is ambiguous ... --decimal comma`)},
		{name: "ambiguous comma", content: "code,weight\na,\"1,234\"\n", faults: list(`Part.csv:2: Part.weight: "1,234" is ambiguous`)},
		{name: "serial date", content: "code,made\na,46085\n", faults: list(`Part.csv:2: Part.made: "46085" is a bare number`)},
		{name: "not numbers", content: "code,weight\na,n/a\nb,#DIV/0!\nc,(3)\nd,inf\n", faults: list(
			`Part.csv:2: Part.weight: "n/a" is not a number ... --null 'n/a'`, "Part.csv:3: Part.weight", "Part.csv:4: Part.weight", "Part.csv:5: Part.weight")},
		{name: "wide digits and a trailing minus", content: "code,count\na,１２\nb,3-\n", faults: list(`Part.csv:2: Part.count: "１２" is not`, `Part.csv:3: Part.count: "3-" is not`)},
		{name: "row of units", content: "code,weight\n-,kg\n", faults: list(`Part.csv:2: Part.weight: "kg" is not a number`)},
		{name: "shortened by a spreadsheet", file: "Bin.csv", content: "number\n9.0072E+15\n", faults: list(`Bin.csv:2: Bin.number: "9.0072E+15" has probably lost digits`)},
		{name: "totals", content: cleanCSV + "Total,,1197,1234.75,,\n\n", rows: cleanRows, faults: list("Part.csv:4: Part: the last row looks like a row of totals")},
		{name: "code fence", content: "```csv\ncode,name\na,\n```\n", rows: list(`Part id="a" code="a"`), faults: list("Part.csv:4: Part: the line is a Markdown code fence")},
		{name: "files joined", content: "code\na\ncode\n", rows: list(`Part id="a" code="a"`), faults: list("Part.csv:3: Part: the row repeats the header")},
	}
	for i := range cases {
		if cases[i].file == "" {
			cases[i].file = "Part.csv"
		}
	}
	runCases(t, cases)
}

func TestHeaderAloneGivesAnEmptyBatch(t *testing.T) {
	cat := compile(t, testSchema)
	o := readAll(t, cat, Options{}, Source{Reader: stream("from,to"), Type: "edge:fits"})
	if len(o.batches) != 1 || o.batches[0].Entity != cat.Edge("Fits") || o.rows != nil || o.faults != nil {
		t.Errorf("got %+v", o)
	}
}
