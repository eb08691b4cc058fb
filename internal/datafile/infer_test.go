package datafile

import (
	"errors"
	"strings"
	"testing"
)

func TestInfer(t *testing.T) {
	probes := readAll(t, compile(t, testSchema), Options{}, named("Probe.json", `{"id":"a","small":1,"cells":2,"ticks":3,"gain":4,"image":"base64:","seen":0,"tags":["x"]}`)).batches[0]
	for _, c := range []struct {
		name  string
		files []string // name, content, ...
		want  string
		opts  Options // under which the files then load
	}{
		{
			name: "tables",
			files: list(
				"stored_in.csv", "from,to,Since\nb1,1,31/01/2026\nb2,2,\n",
				"parts.csv", "Stock list\n\nName;SKU;Unit Price;In stock;Zip;Seen;Tags;Mixed;Empty\nBolt;b1;1,5;yes;01234;2026-01-31 10:00;[1];[1];\nNut;b2;2;no;98765;2026-02-01;[];2;\n",
				"bins.tsv", "id\tserial\n1\t18446744073709551615\n2\t1\n",
			),
			want: `node Part {
  name: String
  sku: String @key
  unit_price: F64
  in_stock: Bool
  zip: String
  seen: DateTime
  tags: [I64]
  mixed: String
  empty: String?
}

node Bin {
  serial: U64
}

edge StoredIn: Part -> Bin {
  since: Date?
}
`,
		},
		{
			name: "typed records",
			files: list("graph.jsonl", `
				{"type":"Doc","data":{"id":"a","title":"A","slug":"a","pageCount":1,"vec":[1,2,3,4,5,6,7,8.5],"meta":{"x":1}}}
				{"type":"Doc","data":{"id":"b","title":"B","slug":"b","pageCount":null,"file":"base64:aGk="}}
				{"edge":"Cites","from":"a","to":"b","data":{}}`),
			want: `node Doc {
  title: String
  slug: String @key
  pageCount: I64?
  vec: Vector(8)?
  meta: String? // values of no one type, which import keeps as JSON; load with its --mapping, or with --map "Doc.meta="
  file: Blob?
}

edge Cites: Doc -> Doc
`,
			opts: Options{Rename: map[string]string{"Doc.meta": ""}},
		},
		{
			name:  "what is left open",
			files: list("links.csv", ",source,target,Größe (m),day\n0,a,b,1,03/04/2026\n"),
			want: `// No file has the nodes that edges name here; load with --create-nodes, or put their type in place of Node.
node Node {
}

edge Link: Node -> Node {
  grosse_m: I64
  day: Date // a value is ambiguous, as either number may be the day; pass --date-order dmy or --date-order mdy
}
`,
			opts: Options{DateOrder: "dmy"},
		},
		{
			name:  "Parquet",
			files: list("Probe.parquet", written(t, Parquet, probes.Entity, Options{}, probes.Rows)),
			want: `node Probe {
  axis: [F32]?
  big: I64?
  built: Date?
  cells: U32
  days: [Date]?
  drift: F64?
  flags: [Bool]?
  gain: F32
  image: Blob
  label: String?
  live: Bool?
  seen: DateTime
  small: I32
  state: String?
  steps: [I64]?
  tags: [String]
  ticks: U64
  times: [DateTime]?
}
`,
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			sources := func() (list []Source) {
				for i := 0; i < len(c.files); i += 2 {
					list = append(list, named(c.files[i], c.files[i+1]))
				}
				return list
			}
			plan, err := Infer(t.Context(), sources(), Options{}, Hints{})
			if err != nil {
				t.Fatal(err)
			}
			got := plan.Schema
			if got != c.want {
				t.Fatalf("got\n%s\nwant\n%s", got, c.want)
			}
			if o := readAll(t, compile(t, got), c.opts, sources()...); o.faults != nil || o.rows == nil {
				t.Errorf("the files do not load: %s", strings.Join(o.faults, "\n"))
			}
		})
	}
}

func TestInferNamesABrokenLine(t *testing.T) {
	_, err := Infer(t.Context(), []Source{named("Part.jsonl", "{\"a\":1}\n{\"a\"\n")}, Options{}, Hints{})
	if f := (Fault{}); !errors.As(err, &f) || f.Source != "Part.jsonl" || f.Line != 2 {
		t.Errorf("got %v", err)
	}
}
