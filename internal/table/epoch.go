package table

import (
	"crypto/rand"
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/segments"
)

// A topology segment stores the row IDs that node IDs had when it was built.
// While a node table keeps its epoch, a node keeps its row ID for as long as it
// has edges, because our writes upsert in place and delete a node's edges with
// it. An overwrite or another writer may break that, and so starts a new epoch.
//
// The epoch is a transaction property, which no later version inherits unless
// its writer means it to.
const epochProperty = "omnigraph.row_epoch"

// epochOf returns a node table's epoch. A version that another writer made has
// no such property and is named by its content, so its edges can be indexed
// without writing to it.
func epochOf(ds *dataset.Dataset) string {
	if epoch := ds.Properties()[epochProperty]; epoch != "" {
		return epoch
	}
	var keys []string
	for _, f := range ds.Fragments() {
		keys = append(keys, f.Key(), f.DeletedKey())
	}
	return strconv.FormatUint(segments.Fingerprint(0, keys...), 36)
}

// StampEpoch gives the version of a node table that tx makes its epoch. [Maintain]
// does so too, but a preview can use the stored topologies only from then on.
func StampEpoch(tx *dataset.Tx) {
	epoch := epochOf(tx.Base())
	// All tables without rows have the same content, and must not share an epoch.
	if tx.Overwrites() || len(tx.Base().Fragments()) == 0 {
		epoch = rand.Text()[:13]
	}
	tx.SetProperty(epochProperty, epoch)
}

func (t *Table) rowEpoch() string {
	return *t.epoch.must(func() *string { return new(epochOf(t.ds)) })
}
