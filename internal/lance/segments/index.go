package segments

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/index/fts"
	"github.com/omnigraph-go/omnigraph/index/vector"
	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// Kind is a kind of index.
type Kind string

// The kinds of index.
const (
	BTree    Kind = "btree"
	Text     Kind = "text"
	Vector   Kind = "vector"
	Topology Kind = "topology"
)

// Index names one index, whether or not it has segments.
type Index struct {
	Kind    Kind
	Columns []*Column // src and dst for the topology, and otherwise one
	// Params is whatever else its content depends on. A segment with other params does not count.
	Params string

	Analyzer string       // of a text index
	Space    vector.Space // of a vector index
}

// BTree names the column's BTREE.
func (c *Column) BTree() Index { return Index{Kind: BTree, Columns: []*Column{c}} }

// Text names the column's text index. [Details.Analyzer] reads its params back.
func (c *Column) Text(analyzer string) Index {
	return Index{Kind: Text, Columns: []*Column{c}, Params: fts.Params(analyzer), Analyzer: analyzer}
}

// Vectors names the column's vector index. [Details.Metric] reads its params back.
func (c *Column) Vectors(space vector.Space) Index {
	return Index{Kind: Vector, Columns: []*Column{c}, Params: fmt.Sprint(vector.Version, " ", space.Metric, " ", space.Dim), Space: space}
}

// Analyzer returns the name of a text segment's analyzer.
func (d *Details) Analyzer() string { return d.setting() }

// Metric returns the metric of a vector segment.
func (d *Details) Metric() vector.Metric { return vector.Metric(d.setting()) }

// setting returns the word after the format's version.
func (d *Details) setting() string {
	_, rest, _ := strings.Cut(d.Params, " ")
	word, _, _ := strings.Cut(rest, " ")
	return word
}

// Readable returns the kind of the segment, or "" if this release does not read it.
func (d *Described) Readable() Kind {
	if d.IsLanceBTree() {
		return BTree
	}
	if d.Own == nil {
		return ""
	}
	version, known := map[Kind]int{Text: fts.Version, Vector: vector.Version, Topology: topology.Version}[d.Own.Kind]
	if d.Own.Kind == BTree || known && strings.HasPrefix(d.Own.Params, strconv.Itoa(version)+" ") {
		return d.Own.Kind
	}
	return ""
}

// Field returns the ID of the index's first column.
func (ix Index) Field() uint64 { return uint64(ix.Columns[0].Field) }

func (ix Index) set() *Set { return ix.Columns[0].set }

func (ix Index) fingerprint(at int) uint64 {
	c := ix.Columns[0]
	if len(ix.Columns) == 1 {
		return Fingerprint(c.set.frags[at].ID(), c.Keys[at])
	}
	return Fingerprint(c.set.frags[at].ID(), c.Keys[at], ix.Columns[1].Keys[at])
}
