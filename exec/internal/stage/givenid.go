package stage

import (
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// givenULIDs is set in the config of an edge table once the data has given it a
// ULID. Until then, its ULIDs without our mark are those that other releases generated.
const givenULIDs = "omnigraph.given_ulids"

// Generated reports whether the ID of an edge in a table was generated, and not given.
func Generated(d *dataset.Dataset, id string) bool {
	form := column.FormOf(id)
	return form == column.MarkedID || form == column.UnmarkedID && d.Config()[givenULIDs] == ""
}

// CopiedFrom says that the rows come from another version of their table, or from a
// table that it replaces, so that their IDs still count as given if they did there.
func (r *Rows) CopiedFrom(d *dataset.Dataset) {
	r.ulids = r.ulids || d.Config()[givenULIDs] != ""
}

// noteGiven takes an ID that the data gives to a new row.
func (r *Rows) noteGiven(e *catalog.Entity, id string) {
	r.ulids = r.ulids || e.IsEdge() && len(e.KeyProps) == 0 && column.FormOf(id) == column.UnmarkedID
}
