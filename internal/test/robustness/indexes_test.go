package robustness

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func buoys(t *testing.T, rows string) *omnigraph.Graph {
	g, err := omnigraph.Init(t.Context(), "", "node Buoy { name: String @key  at: Vector(3)? }  edge Line: Buoy -> Buoy",
		&omnigraph.Options{Store: objstore.NewMemory()})
	storetest.Must(t, err)
	storetest.Must(t, load(t.Context(), g, "", omnigraph.Append, rows))
	return g
}

// Every other vector is equally far from an outlier, so a walk has nothing to lead it there.
func TestNearestFindsOutliersAmongAFewThousand(t *testing.T) {
	var rows strings.Builder
	for i := range 5000 {
		sin, cos := math.Sincos(float64(i) / 5000)
		if fmt.Fprintf(&rows, `{"type":"Buoy","data":{"name":"b%d","at":[%f,%f,0]}}`+"\n", i, -sin, -cos); i%2500 == 1250 {
			fmt.Fprintf(&rows, `{"type":"Buoy","data":{"name":"far%d","at":[0,0,%d]}}`+"\n", i, 2500-i)
		}
	}
	g := buoys(t, rows.String())
	for near, name := range map[string]string{"0, 0.1, 1": "[far1250]", "0.1, 0, 1": "[far1250]", "0, 0.1, -1": "[far3750]", "0.1, 0, -1": "[far3750]"} {
		want(t, near, ask(t, g, omnigraph.At{}, "match { $b: Buoy } return { $b.name } order { nearest($b.at, ["+near+"]) } limit 1"), name)
	}
}

func TestOverwritingNodesReindexesOnlyManyEdges(t *testing.T) {
	const a, b = `{"type":"Buoy","data":{"name":"a"}}` + "\n", `{"type":"Buoy","data":{"name":"b"}}` + "\n"
	for edges, version := range map[int]uint64{2047: 2, 2048: 3} {
		g := buoys(t, a+b+strings.Repeat(`{"edge":"Line","from":"a","to":"b"}`+"\n", edges))
		storetest.Must(t, load(t.Context(), g, "", omnigraph.Overwrite, b+a))
		s, err := g.Snapshot(t.Context(), omnigraph.At{})
		storetest.Must(t, err)
		want(t, "the version of the edges", s.Tables()[0].Version, version)
		want(t, "the ends", ask(t, g, omnigraph.At{}, "match { $x: Buoy  $x line $y } return { $x.name, $y.name }"), "[a b]")
	}
}
