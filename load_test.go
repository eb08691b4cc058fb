package omnigraph_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const depotSchema = `
node Bin { number: I64 @key  label: String? @unique  size: I32 @default(1)  @range(size, 1..9) }
node Crate { code: String @key  tag: String? @unique }
edge CrateBin: Crate -> Bin
edge Beside: Bin -> Bin @card(0..1)
`

func depot(t *testing.T) *omnigraph.Graph {
	return check(omnigraph.Init(t.Context(), "", depotSchema, &omnigraph.Options{Store: objstore.NewMemory()}))
}

// textFiles takes a name, a content, and so on.
func textFiles(files ...string) (sources []omnigraph.Source) {
	for pair := range slices.Chunk(files, 2) {
		sources = append(sources, omnigraph.Source{Name: pair[0], Reader: strings.NewReader(pair[1])})
	}
	return sources
}

func exportedCSV(t *testing.T, g *omnigraph.Graph, typeName string) string {
	var text bytes.Buffer
	if err := check(g.Snapshot(t.Context(), omnigraph.At{})).Export(t.Context(), &text, &omnigraph.ExportOptions{Types: []string{typeName}, Format: omnigraph.CSV}); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestRejectsOfEveryRule(t *testing.T) {
	files := func() []omnigraph.Source {
		return textFiles(
			"Bin.csv", "number,label,size\n1,a,1\n2,b,x\n3,c,50\n1,d,2\n4,a,2\n5,e,2\n6,f,2\n",
			"Crate.csv", "code,bin\np,1\nq,3\nr,\nr,5\n",
			"Beside.csv", "from,to\n1,5\n5,4\n6,1\n6,5\n")
	}
	g, stop := depot(t), errors.New("no room")
	if _, err := g.Load(t.Context(), files(), &omnigraph.LoadOptions{OnReject: func(r omnigraph.Reject) error {
		if r.Type == "Beside" {
			return stop
		}
		return nil
	}}); !errors.Is(err, stop) || exportedCSV(t, g, "Crate") != "code,tag\n" {
		t.Fatalf("a reject that cannot be kept gave %v", err)
	}

	var places []string
	done := check(g.Load(t.Context(), files(), &omnigraph.LoadOptions{ReturnIDs: true, OnReject: func(r omnigraph.Reject) error {
		if places = append(places, fmt.Sprint(r.Source, ":", r.Line, " ", r.Type)); r.Row == "" || r.Message == "" {
			t.Errorf("%+v lacks its row or its reason", r)
		}
		return nil
	}}))
	slices.Sort(places)
	want := []string{
		"Beside.csv:3 Beside", "Beside.csv:4 Beside", "Beside.csv:5 Beside", "Bin.csv:3 Bin", "Bin.csv:4 Bin", "Bin.csv:5 Bin", "Bin.csv:6 Bin",
		"Crate.csv:3 CrateBin", "Crate.csv:5 Crate", "Crate.csv:5 CrateBin",
	}
	if !slices.Equal(places, want) || done.Rejected != int64(len(want)) || done.Rows["edge:Beside"] != 1 || !slices.Equal(done.IDs["node:Bin"], []string{"1", "5", "6"}) {
		t.Errorf("rejected %q, and did %+v", places, done)
	}
	if got := exportedCSV(t, g, "Bin") + exportedCSV(t, g, "CrateBin"); got != "label,number,size\na,1,1\ne,5,2\nf,6,2\nid,from,to\np,p,1\n" {
		t.Errorf("the graph has:\n%s", got)
	}

	// A row that is rejected neither moves nor removes the edge of the node that it would have changed.
	for _, bin := range []string{"5", ""} {
		check(g.Load(t.Context(), textFiles("Crate.csv", "code,tag,bin\nq,t,\np,t,"+bin+"\n"), &omnigraph.LoadOptions{Mode: omnigraph.Patch, OnReject: func(omnigraph.Reject) error { return nil }}))
		if got := exportedCSV(t, g, "CrateBin"); got != "id,from,to\np,p,1\n" {
			t.Errorf("with %q the edges are:\n%s", bin, got)
		}
	}

	// The fault of a whole file is no reject.
	if _, err := g.Load(t.Context(), textFiles("Bin.csv", "number,label\n7,\"open\n8,x\n"), &omnigraph.LoadOptions{OnReject: func(omnigraph.Reject) error { return nil }}); !errors.Is(err, omnigraph.ErrInvalid) {
		t.Errorf("a quote that is never closed gave %v", err)
	}
}

func TestCreateNodesAddsOnlyThoseThatAreMissing(t *testing.T) {
	g, create := depot(t), &omnigraph.LoadOptions{CreateNodes: true}
	check(g.Load(t.Context(), textFiles("Bin.csv", "number,size\n1,7\n"), nil))
	done := check(g.Load(t.Context(), textFiles("Beside.csv", "from,to\n1,02\n2,3\n", "Bin.csv", "number,size\n3,5\n"), create))
	if got := exportedCSV(t, g, "Bin"); got != "label,number,size\n,1,7\n,2,1\n,3,5\n" || done.Rows["node:Bin"] != 2 {
		t.Errorf("loaded %v:\n%s", done.Rows, got)
	}
	if _, err := g.Load(t.Context(), textFiles("Beside.csv", "from,to\n3,x\n"), create); !errors.Is(err, omnigraph.ErrInvalid) {
		t.Errorf("an ID that is no key gave %v", err)
	}
}

func TestAnEmptyCellInAPatchKeepsARequiredValue(t *testing.T) {
	g := depot(t)
	check(g.Load(t.Context(), textFiles("Bin.csv", "number,label,size\n1,a,7\n"), nil))
	check(g.Load(t.Context(), textFiles("Bin.csv", "number,label,size\n1,,\n2,b,\n"), &omnigraph.LoadOptions{Mode: omnigraph.Patch}))
	if got := exportedCSV(t, g, "Bin"); got != "label,number,size\n,1,7\nb,2,1\n" {
		t.Errorf("got:\n%s", got)
	}
}
