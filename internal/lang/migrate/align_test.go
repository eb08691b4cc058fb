package migrate_test

import (
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
)

// applied returns the schema after some texts have been applied to one, or to a new graph.
func applied(t *testing.T, s migrate.Schema, texts ...string) migrate.Schema {
	t.Helper()
	for _, text := range texts {
		cat, err := compiler.Schema("", text)
		if err != nil {
			t.Fatal(err)
		}
		if s.IDs == nil {
			s = migrate.Schema{Catalog: cat, IDs: migrate.FirstIDs(cat)}
		} else {
			s = migrate.Schema{Catalog: cat, IDs: s.IDs.Next(cat)}
		}
	}
	return s
}

func spell(a *migrate.Alignment) string {
	var pairs []string
	for _, e := range a.From.Entities() {
		for _, p := range e.Properties {
			if q := a.Property(e, p); q != nil {
				pairs = append(pairs, e.Name+"."+p.Name+"="+a.Type(e).Name+"."+q.Name)
			}
		}
	}
	return strings.Join(pairs, " ")
}

func TestAlignmentFollowsIdentity(t *testing.T) {
	const first = "node A { x: I32?  y: I32? }"
	for name, c := range map[string]struct {
		from, to []string
		want     string
	}{
		"swapped names": {to: []string{
			`node A { s: I32? @rename_from("x")  y: I32? }`, `node A { s: I32?  x: I32? @rename_from("y") }`, `node B @rename_from("A") { y: I32? @rename_from("s")  x: I32? }`,
		}, want: "A.x=B.y A.y=B.x"},
		"dropped and added again": {to: []string{"node A { x: I32? }", first}, want: "A.x=A.x"},
		"a type added again":      {to: []string{"node B {}", first}},
		"added twice":             {from: []string{"node A { z: I32? }"}, to: []string{"node A { z: I32? }", first, "node A { z: I32? }"}},
		"added on two branches":   {from: []string{"node A { x: I32?  z: I32? }"}, to: []string{"node A { y: I32?  z: I32? }"}},
		"one change on two":       {from: []string{"node A { z: I32? }"}, to: []string{"node A { z: I32? }"}, want: "A.z=A.z"},
		"an annotation that stayed": {
			from: []string{`node A { p: I32? @rename_from("x") }`, `node A { p: I32? @rename_from("x")  x: I32? }`},
			to: []string{
				`node A { p: I32? @rename_from("x") }`, `node A { p: I32? @rename_from("x")  x: I32? }`, `node A { p: I32? @rename_from("x")  q: I32? @rename_from("x") }`,
			},
			want: "A.p=A.p A.x=A.q",
		},
	} {
		base := applied(t, migrate.Schema{}, first)
		if got := spell(migrate.Align(applied(t, base, c.from...), applied(t, base, c.to...))); got != c.want {
			t.Errorf("%s: aligned %q, want %q", name, got, c.want)
		}
	}
}
