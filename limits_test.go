package omnigraph_test

import (
	"errors"
	"io"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// forEver repeats a text that is long enough to copy in bulk.
type forEver struct {
	text string
	at   int
}

func (f *forEver) Read(p []byte) (int, error) {
	n := copy(p, f.text[f.at:])
	f.at = (f.at + n) % len(f.text)
	return n, nil
}

// Each refusal is held to a cap on all that it allocates, which is stricter than one on its peak.
func TestLimitsRefuseWithinAMemoryCap(t *testing.T) {
	ctx := t.Context()
	g := check(omnigraph.Init(ctx, "", "node T { s: String?  v: Vector(2)? }", &omnigraph.Options{Store: objstore.NewMemory()}))
	load := func(name string, parts ...io.Reader) func() error {
		return func() error {
			_, err := g.Load(ctx, []omnigraph.Source{{Name: name, Reader: io.MultiReader(parts...)}}, nil)
			return err
		}
	}
	query := func(source string) func() error {
		return func() error {
			_, err := g.Query(ctx, omnigraph.At{}, omnigraph.Query{Source: source}, nil)
			return err
		}
	}
	text := strings.NewReader
	const million = 1 << 20
	many := func(s string) string { return strings.Repeat(s, million) }
	var variables strings.Builder
	for i := range 65 {
		variables.WriteString(" $t" + strconv.Itoa(i) + ": T")
	}
	for name, c := range map[string]struct {
		try    func() error
		names  string
		capMiB uint64
	}{
		"an endless line":   {load("T.jsonl", text(`{"s":"`), &forEver{text: many("x")}), "128 MiB", 256},
		"nested JSON":       {load("T.jsonl", text(`{"s":`+many("["))), "64", 32},
		"keys":              {load("T.jsonl", text(`{`+many(`"s":1,`)+`"s":1}`)), "65536", 96},
		"fields":            {load("T.csv", text("s\na"+many(",a"))), "65536", 64},
		"a long vector":     {load("T.jsonl", text(`{"v":[`+many("1,")+"1]}")), "Vector(2)", 48},
		"a zstd window":     {load("T.jsonl", text("\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00")), "window", 8},
		"a declared vector": {query("query q($v: Vector(2000000000)) { match { $t: T } return { $t } }"), "65536", 8},
		"nested conditions": {query("query q() { match { $t: T " + many("(") + "} return { $t } }"), "64", 16},
		"nested blocks":     {query("query q() { match { $t: T " + many("not{") + "} return { $t } }"), "64", 32},
		"clauses":           {query("query q() { match { " + many("$t:T ") + "} return { $t } }"), "1024", 32},
		"variables":         {query("query q() { match {" + variables.String() + " } return { $t0 } }"), "64", 8},
		"a branch name":     {func() error { return g.CreateBranch(ctx, strings.Repeat("b", 192), omnigraph.At{}) }, "too long", 8},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := c.try()
		runtime.ReadMemStats(&after)
		if !errors.Is(err, omnigraph.ErrInvalid) || !strings.Contains(err.Error(), c.names) || len(err.Error()) > 2000 {
			t.Errorf("%s gave %.2000v; want a short refusal with %q", name, err, c.names)
		}
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; used > c.capMiB {
			t.Errorf("%s allocated %d MiB; want at most %d", name, used, c.capMiB)
		}
	}
	if err := g.CreateBranch(ctx, strings.Repeat("b", 191), omnigraph.At{}); err != nil {
		t.Error(err)
	}
}
