package datafile

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/omnigraph-go/omnigraph/internal/datafile/csvscan"
)

func TestDecimalMarksAreJudgedByColumn(t *testing.T) {
	ambiguous := func(line int) string { return fmt.Sprintf("Probe.csv:%d: Probe.drift ... --decimal", line) }
	cases := []fileCase{
		{name: "text says nothing", content: "drift,label\n1.250,\"1,2\"\n", rows: list(`Probe drift=1.25 label="1,2"`)},
		{name: "another column raises a doubt", content: "drift,gain\n1.250,\"1,2\"\n", faults: list(ambiguous(2))},
		{name: "one odd cell", content: "drift;label\n1.250;a\n3,5;b\n", rows: list(`Probe drift=3.5 label="b"`), faults: list(ambiguous(2))},
		{name: "one odd point", content: "drift;label\n1,250;a\n3.5;b\n", rows: list(`Probe drift=3.5 label="b"`), faults: list(ambiguous(2))},
		{name: "the column shows thousands", content: "drift;label\n1.250;a\n2.000,5;b\n", rows: list(`Probe drift=1250.0 label="a"`, `Probe drift=2000.5 label="b"`)},
		{name: "semicolons and decimal commas", content: "drift;gain\n1,250;0,5\n", rows: list(`Probe drift=1.25 gain=0.5`)},
		{name: "an integer is not made of a quoted comma", content: "big,gain\n1.000,\"0,5\"\n", faults: list("Probe.csv:2: Probe.big ... --decimal")},
	}
	for i := range cases {
		cases[i].file = "Probe.csv"
	}
	runCases(t, cases)
}

func TestFlagsAreHeldAgainstEachFile(t *testing.T) {
	const against = "drift,gain\n1.250,1\n2,0.5\n"
	comma, refused := Options{Decimal: "comma"}, list(`Probe.csv:1: "0.5" in the column "gain" contradicts --decimal comma ... decimal: point`)
	cases := []fileCase{
		{name: "another column", content: against, opts: comma, faults: refused},
		{name: "the same column", content: "gain\n1.250\n0.5\n", opts: comma, faults: refused},
		{name: "a late ambiguous value", content: "gain\n0.5\n" + strings.Repeat("1\n", sampleRows) + "1.250\n", opts: comma, faults: refused},
		{name: "the file's entry is believed", content: against, opts: Options{Mapping: "files: [{file: Probe, decimal: comma}]"}, rows: list("Probe drift=1250.0 gain=1.0"), faults: list("Probe.csv:3: Probe.gain")},
		{name: "text may be a code", content: "drift;label\n1.250;0.5\n", opts: comma, rows: list(`Probe drift=1250.0 label="0.5"`)},
		{name: "dates", content: "built,seen\n03/04/2026,\n,01/31/2026\n", opts: Options{DateOrder: "dmy"}, faults: list("Probe.csv:1: ... contradicts --date-order dmy")},
	}
	for i := range cases {
		cases[i].file = "Probe.csv"
	}
	runCases(t, cases)

	for content, want := range map[string]string{"drift;label\n1.250;0.5\n": `the column "label" has "0.5"`, "drift,big\n1.250,1\n": "commas separate", "drift;gain\n1.250;0,5\n": ""} {
		var warnings string
		for b, err := range Read(t.Context(), compile(t, testSchema), []Source{named("Probe.csv", content)}, comma) {
			if err != nil {
				t.Fatal(err)
			}
			warnings += strings.Join(b.Warnings, "")
		}
		if !strings.Contains(warnings, want) || want == "" && warnings != "" {
			t.Errorf("%q warns of %q, want %q", content, warnings, want)
		}
	}
}

func TestDialectsAndHeaders(t *testing.T) {
	part := func(code, name string) string { return fmt.Sprintf("Part id=%q code=%[1]q name=%q", code, name) }
	const stray = "code\tname\na\t\"Open\nb\tMiddle\nc\t7\"\n"
	cases := []fileCase{
		{name: "columns", content: "a;x\n", opts: Options{Columns: list("code,name")}, rows: list(part("a", "x"))},
		{name: "columns of one file", content: "a,1,x\n", opts: Options{Columns: list("made", "Part=code,,name")}, rows: list(part("a", "x"))},
		{name: "columns in place of a header", content: "# list\nk,v\na,x\n", opts: Options{Columns: list("code,name"), HeaderLine: 2}, rows: list(part("a", "x"))},
		{name: "too few columns", content: "a,x\n", opts: Options{Columns: list("code,name,made")}, faults: list("Part.csv:1: --columns has 3 names, and the rows have 2")},
		{name: "stray quote", content: stray, faults: list("Part.csv:2: Part: a quote here joins ... --quote none")},
		{name: "no quotes", content: stray, opts: Options{Quote: "none"}, rows: list(part("a", `"Open`), part("b", "Middle"), part("c", `7"`))},
		{name: "quotes confirmed", content: stray, opts: Options{Quote: `"`}, rows: list(part("a", "Open\nb\tMiddle\nc\t7"))},
		{name: "apostrophes", content: "code,name\na,'x,''y'''\n", opts: Options{Quote: "'"}, rows: list(part("a", "x,'y'"))},
		{name: "escapes", content: "code,name\na,\"\\\"x\\\\\" \nb,c\\,d\\e\n", opts: Options{Escape: `\`}, rows: list(part("a", `"x\`), part("b", `c,d\e`))},
		{name: "escapes unannounced", content: "code,name\na,\"say \\\"x\\\" now\"\n", faults: list("Part.csv:2: Part: text follows ... --escape")},
		{name: "a stray comma before an empty cell", content: "code,name,count\na,x,1\nb,Acme, 7,\n", rows: list(`Part id="a" code="a" count=1 name="x"`), faults: list("Part.csv:3: Part: the row has 4 fields")},
		{name: "a delimiter after every row", content: "code,name\na,x,\nb,y,\n", rows: list(part("a", "x"), part("b", "y"))},
		{name: "row numbers", content: ",code,name\n0,a,x\n1,b,y\n", rows: list(part("a", "x"), part("b", "y"))},
		{name: "other numbers with no header", content: ",code\n5,a\n", faults: list("Part.csv:2: Part: column 1 has a value and no header")},
		{name: "data two rows above the header", content: "a,1\nb,\ncode,count\nd,2\n", faults: list("Part.csv:3: the header is not the first row")},
		{name: "types in a header", file: "Fits.csv", content: "Part.id|Part.id|since\na|b|1\n", rows: list(`Fits src="a" dst="b" since=1`)},
		{name: "a name in three parts", file: "part_storedIn_bin_0_0.csv", content: "bin_id,part_id\n07,a\n", rows: list(`StoredIn src="a" dst="7"`)},
		{name: "a column that is an edge", content: "code,stored_in\na,07\nb,\n", rows: list(`Part id="a" code="a"`, `Part id="b" code="b"`, `StoredIn id="a" src="a" dst="7"`)},
		{name: "NaN", file: "Probe.jsonl", content: `{"drift":NaN,"small":1}`, opts: Options{Null: list("NaN")}, rows: list("Probe small=1")},
		{name: "a date in digits", file: "Probe.jsonl", content: `{"built":19850304}`, faults: list("Probe.jsonl:1: Probe.built: 19850304 counts days")},
		{name: "early in 1970, in our own format", file: "a.jsonl", content: `{"type":"Probe","data":{"seen":86400000}}`, rows: list(`Probe seen="1970-01-02T00:00:00.000Z"`)},
		{name: "seconds", file: "Probe.jsonl", content: `{"times":[1700000000]}`, faults: list("Probe.jsonl:1: Probe.times: 1700000000 counts milliseconds ... January 1970")},
	}
	for i := range cases {
		if cases[i].file == "" {
			cases[i].file = "Part.csv"
		}
	}
	runCases(t, cases)
}

func TestWhatIsSkippedIsSaid(t *testing.T) {
	var warnings []string
	for b, err := range Read(t.Context(), compile(t, testSchema), []Source{named("Part.csv", "Stock list\n,code,name\n0,a,NULL\n")}, Options{}) {
		if err != nil {
			t.Fatal(err)
		}
		warnings = append(warnings, b.Warnings...)
	}
	if !slices.EqualFunc(warnings, list(`"Stock list"`, "numbers the rows", "--null 'NULL'"), strings.Contains) {
		t.Errorf("got %q", warnings)
	}
}

func TestCuttingChangesNoRowInAnyDialect(t *testing.T) {
	scan := func(d csvscan.Dialect, pieces ...string) (rows []string) {
		for _, piece := range pieces {
			var s csvscan.Scanner
			for s.Reset([]byte(piece), d, 1); s.More(); {
				fields, err := s.Row()
				rows = append(rows, fmt.Sprint(fields, err))
			}
		}
		return rows
	}
	rapid.Check(t, func(t *rapid.T) {
		d := csvscan.Dialect{Delimiter: ',', Quote: rapid.SampledFrom([]byte{0, '\''}).Draw(t, "quote"), Escape: rapid.SampledFrom([]byte{0, '\\'}).Draw(t, "escape")}
		text := rapid.StringOf(rapid.SampledFrom([]rune("a,'\\\r\n \x00"))).Draw(t, "text")
		for n := range len(text) {
			if cut := d.Cut([]byte(text[:n])); !slices.Equal(scan(d, text[:cut], text[cut:]), scan(d, text)) {
				t.Fatalf("a cut at %d changes the rows", cut)
			}
		}
	})
}

// TestInferredGraphs checks each plan by what it says, and by the rows that load under it.
func TestInferredGraphs(t *testing.T) {
	const people, books = "id,name\n1,Ann\n2,Bo\n", "id,title\n1,Emma\n2,Dune\n"
	const europe, jobs = "id;credit;bal\n1;1.500;12,5\n2;2.000;1.234,50\n", "id,hours,kg\n1,1.250,0.5\n2,2.125,1.5\n"
	for _, c := range []struct {
		name  string
		files []string // name, content, ...
		opts  Options
		hints Hints
		// says has parts of the schema, notes and doubts; or with "!" of the error.
		says, rows []string
	}{
		{name: "keys of other files", files: list(
			"carriers.csv", "carrierID,firm\n1,Swift\n2,Slow\n",
			"staff.csv", "staffID,surname,reportsTo\n1,Ash,NULL\n2,Elm,1\n3,Oak,1\n",
			"parcels.csv", "parcelID,staffID,carrier,pieces,note\n10,2,1,1,NULL\n11,3,2,2,NA\n",
			"parcel-scans.csv", "staffID,parcelID,grams\n1,10,NA\n2,10,5\n"),
			says: list("edge StaffReportsTo: Staff -> Staff", "edge ParcelCarrier: Parcel -> Carrier", "edge ParcelScan: Staff -> Parcel {\n  grams: I64?", "pieces: I64"),
			rows: list(`Parcel id="10" parcelID=10 pieces=1`, `Parcel id="11" note="NA" parcelID=11 pieces=2`, `ParcelStaff id="11" src="11" dst="3"`, `ParcelScan src="1" dst="10"`)},
		{name: "keys written as floats", files: list("agents.csv", "agent_id,name\n1,Ana\n2,Bo\n3,Cy\n", "tickets.csv", ",ticket_id,agent_id,t\n0,101,1.0,a\n1,102,,b\n2,103,3.0,c\n"),
			says: list("edge TicketAgent: Ticket -> Agent"), rows: list(`TicketAgent id="101" src="101" dst="1"`, `TicketAgent id="103" src="103" dst="3"`)},
		{name: "IDs written as floats", files: list("users.csv", people, "books.csv", books, "tasks.csv", "code,user_id\na,1\nb,\nc,2.0\n", "loans.csv", "user_id,book_id\n1.0,2.0\n1.0,1.0\n"),
			rows: list(`TaskUser id="a" src="a" dst="1"`, `TaskUser id="c" src="c" dst="2"`, `Loan src="1" dst="2"`)},
		{name: "floats in JSON", files: list("users.csv", people, "tasks.jsonl", `{"code":"a","user_id":2.0}`+"\n"+`{"code":"b","user_id":null}`), rows: list(`TaskUser id="a" src="a" dst="2"`)},
		{name: "fractions are no keys", files: list("users.csv", people, "tasks.csv", "code,user\na,1.0\nb,2.5\n"), says: list("user: F64")},
		{name: "text keys that look like floats", files: list("releases.csv", "code\n1.0\n2.0\nnext\n", "bugs.csv", "code,release_id\na,1.0\n"), rows: list(`BugRelease id="a" src="a" dst="1.0"`)},
		{name: "a filtered index", files: list("T.csv", ",code\n0,a\n2,b\n5,c\n"), says: list(`kept as column_1; --map "#1=" leaves it out`)},
		{name: "an ambiguous file of several", files: list("customers.csv", europe, "jobs.csv", jobs), says: list(`{file: "customers.csv", decimal: comma}`)},
		{name: "a file against --decimal", files: list("customers.csv", europe, "jobs.csv", jobs), opts: Options{Decimal: "comma"},
			says: list(`!jobs.csv: "0.5" in the column "kg" contradicts --decimal comma`, `!{file: "jobs.csv", decimal: point}`)},
		{name: "a late row against --decimal", files: list("jobs.csv", "hours,kg\n"+strings.Repeat("1.250,1\n", 2*sampleRows)+"2,0.5\n"), opts: Options{Decimal: "comma"}, says: list("!contradicts")},
		{name: "a mark for one file", files: list("customers.csv", europe, "jobs.csv", jobs), opts: Options{Mapping: `files: [{file: "customers.csv", decimal: comma}]`},
			rows: list(`Customer id="1" bal=12.5 credit=1500`, `Job id="1" hours=1.25 kg=0.5`)},
		{name: "nothing rests on --decimal", files: list("jobs.csv", "id,kg\n1,0.5\n"), opts: Options{Decimal: "comma"}, says: list(`kg is kept as text, since "0.5" contradicts`)},
		{name: "a comma that is kept as text", files: list("T.csv", "name,kg,sizes\na,1.250,\"1,2\"\n"), opts: Options{Decimal: "point"}, rows: list(`T id="a" kg=1.25 name="a" sizes="1,2"`)},
		{name: "a file against --date-order", files: list("T.csv", "name,made,sold\na,03/04/2026,01/31/2026\n"), opts: Options{DateOrder: "dmy"}, says: list("!date_order: mdy")},
		{name: "a name that the values contradict", files: list("regions.csv", people, "shops.csv", "code,region\na,WA\nb,OR\n"), says: list("region: String")},
		{name: "values alone", files: list("towns.csv", "name\nOslo\nBern\nGraz\n", "cooks.csv", "name,born\na,Oslo\nb,Bern\nc,Graz\n"), says: list("edge CookBorn: Cook -> Town")},
		{name: "a link that is only possible", files: list("users.csv", people, "tasks.csv", "code,owner_id\na,1\nb,1\n"), says: list("owner_id: I64", "--link Task.owner_id=User")},
		{name: "a link that is given", files: list("users.csv", people, "tasks.csv", "code,owner_id\na,1\n"), hints: Hints{Links: map[string]string{"tasks.owner_id": "users"}},
			rows: list(`TaskOwner id="a" src="a" dst="1"`)},
		{name: "a link that is refused", files: list("users.csv", people, "tasks.csv", "code,user_id\na,1\n"), hints: Hints{Links: map[string]string{"Task.user_id": ""}}, says: list("user_id: I64")},
		{name: "a link to nothing", files: list("users.csv", people), hints: Hints{Links: map[string]string{"User.boss": "User"}}, says: list("!names no column")},
		{name: "ends that nothing settles", files: list("Author.csv", people, "Book.csv", books, "Wrote.csv", "from,to\n1,2\n"), says: list("!of Author and of Book; choose with --link Wrote.from=Author")},
		{name: "ends that a name settles", files: list("Author.csv", people, "Book.csv", books, "author_wrote_book.csv", "from,to\n1,2\n"), says: list("edge Wrote: Author -> Book")},
		{name: "ends of no node", files: list("Author.csv", people, "Cites.csv", "from,to\nx,y\n"), says: list("--create-nodes to make them")},
		{name: "three parts", files: list(
			"person_0_0.csv", people, "textbook_0_0.csv", books, "person_knows_person_0_0.csv", "Person.id|Person.id\n1|2\n",
			"person_likes_person_0_0.csv", "Person.id|Person.id\n2|1\n", "person_likes_textbook_0_0.csv", "Person.id|TextBook.id\n1|1\n"),
			says: list("edge Knows: Person -> Person", "edge PersonLikesTextBook: Person -> TextBook"), rows: list(`PersonLikesPerson src="2" dst="1"`)},
		{name: "typed headers", files: list(
			"a.csv", "code:ID,zip:string,tags:int[],x:IGNORE,:LABEL\nf1,123,1;2,q,Film\nf2,456,,q,Film;Sequel\n",
			"b.csv", ":ID(Actor),name,:LABEL\np1,Ann,Actor\n",
			"c.csv", ":START_ID(Actor),role,:END_ID,:TYPE\np1,Lead,f1,ACTED_IN\np1,,f2,DIRECTED\n"),
			says: list("edge ActedIn: Actor -> Film {\n  role: String\n", "edge Directed: Actor -> Film\n", "node Actor {\n  name: String\n}"),
			rows: list(`Film id="f1" code="f1" labels=["Film"] tags=[1,2] zip="123"`, `Directed src="p1" dst="f2"`, `ActedIn src="p1" dst="f1" role="Lead"`)},
		{name: "lists of nodes and edges", files: list("a-nodes.csv", people, "b-nodes.csv", people, "b-edges.csv", "Source,Target,Type,Id\n1,2,Undirected,0\n"),
			says: list("edge BEdge: BNode -> BNode", "$a <bEdge> $b"), rows: list(`BEdge id="0" src="1" dst="2" type="Undirected"`)},
		{name: "columns that only sound like ends", files: list("ports.dat", "1,E,survey\n2,A,survey\n", "legs.dat", "AA,1,BB,2\n"),
			opts: Options{Columns: list("ports=id,dst,source", "legs=src,src_id,dst,dst_id")}, says: list("node Port {", "edge Leg: Port -> Port"), rows: list(`Leg src="1" dst="2" dst_2="BB" src_2="AA"`)},
		{name: "codes", files: list("T.csv", "name,part,gene,host,land,price\na,1.1,12E3,10.200.100.100,NO,1.50\nb,1.10,1E5,10.200.100.101,NO,2.5\n"),
			says: list("part: String\n  gene: String\n  host: String\n  land: String\n  price: F64")},
		{name: "a comma in a file of commas", files: list("T.csv", "name,sizes\na,\"1,2\"\n"), says: list("T.csv: T.sizes: a value such as 1,2 may be a number or text")},
		{name: "a row of units", files: list("T.csv", "name,weight\n-,kg\na,1\nb,2\n"), says: list(`weight is mostly numbers, and is kept as text because of values such as "kg"`)},
		{name: "plurals", files: list("movies.csv", people, "series.csv", people, "addresses.csv", people, "people.csv", people, "categories.csv", people),
			says: list("node Movie ", "node Series ", "node Address ", "node Person ", "node Category ")},
		{name: "one name twice", files: list("T.csv", "name,Name,名\na,b,c\n"), rows: list(`T id="a" column="c" name="a" name_2="b"`)},
		{name: "mixed JSON", files: list("T.jsonl", `{"n":1,"x":{"a":1}}`+"\n"+`{"n":2,"x":"b"}`), rows: list(`T id="1" n=1 x="{\"a\":1}"`, `T id="2" n=2 x="b"`)},
		{name: "a title", files: list("T.csv", "Stock list\nname,count\na,1\nb,2\n"), says: list(`the title above it was skipped: "Stock list"`)},
		{name: "ragged rows", files: list("T.csv", "code,name,city\n1,Ann,Oslo\n2,Acme, Ltd.,Paris\n3,Foo, Inc.,Bern\n4,Bar, Co.,Graz\n"), says: list("city: String", "line 3 does not fit")},
		{name: "no header, by its codes", files: list("T.csv", "\"Korea, South\",KR,\nAruba,AW,AA\nChad,TD,CD\n"), says: list("!--columns")},
		{name: "no header, by its numbers", files: list("T.csv", "a,1\nb,2\n"), says: list("!--columns")},
		{name: "perhaps no header", files: list("T.dat", "ann,London\nbo,Paris\n"), says: list("!--columns")},
		{name: "a header or a title", files: list("T.csv", "Firms\nAcme,Oslo\nFoo,Bern\n"), says: list("!--header-line 1 or --header-line 2")},
	} {
		t.Run(c.name, func(t *testing.T) {
			sources := func() (list []Source) {
				for pair := range slices.Chunk(c.files, 2) {
					list = append(list, named(pair[0], pair[1]))
				}
				return list
			}
			plan, err := Infer(t.Context(), sources(), c.opts, c.hints)
			said := fmt.Sprint("!", err)
			if err == nil {
				said = fmt.Sprint(plan.Schema, plan.Notes, plan.Doubts)
			}
			for _, want := range c.says {
				if part, refused := strings.CutPrefix(want, "!"); !strings.Contains(said, part) || refused != (err != nil) {
					t.Errorf("missing %q in:\n%s", want, said)
				}
			}
			if c.rows == nil {
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			o := readAll(t, compile(t, plan.Schema), Options{Mapping: plan.Mapping.String()}, sources()...)
			for _, row := range c.rows {
				if !slices.Contains(o.rows, row) || o.faults != nil {
					t.Errorf("missing %s in %q, with the faults %q, under\n%s%s", row, o.rows, o.faults, plan.Schema, plan.Mapping)
				}
			}
		})
	}
}
