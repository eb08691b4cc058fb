// Package btree reads and writes Lance's BTREE index: a sorted list of values
// and row IDs, cut into pages, with a summary of each page.
//
// A segment is two Lance files in one folder:
//
//	page_data.lance     values (nullable), ids uint64
//	                    nulls first, then ascending; page i is rows [i*n, (i+1)*n)
//	page_lookup.lance   min, max, null_count uint32, page_idx uint32, one row a page
//	                    schema metadata: batch_size = n, range_partitioned = false
//
// min and max are a page's first and last values, so either may be null. In
// index version 0 the ids are row IDs, and in version 1 row addresses; the
// version is in the dataset's manifest, and this package passes ids through.
//
// Opening reads the summary. A search reads the pages at the ends of its range,
// and only the ids between them, all through the cache. A [Segment] is safe for
// concurrent use.
package btree

import "github.com/omnigraph-go/omnigraph/internal/fault"

// What a dataset's manifest says of a BTREE segment.
const (
	TypeURL        = "/lance.table.BTreeIndexDetails"
	RowIDVersion   = 0
	AddressVersion = 1
	LookupFile     = "page_lookup.lance"
	PagesFile      = "page_data.lance"
)

const (
	pageRows = 4096

	pageRowsKey    = "batch_size"
	partitionedKey = "range_partitioned"
	// oursKey marks the summaries that this package writes.
	oursKey = "omnigraph.btree"
)

// Sizes are the lengths of a segment's files, or -1 where unknown.
type Sizes struct{ Lookup, Pages int64 }

var (
	// ErrUnsupported reports a segment in a form that this package does not read.
	ErrUnsupported = fault.New(fault.Unsupported, "unsupported form of BTREE index")
	// ErrCorrupt reports a segment whose files contradict each other.
	ErrCorrupt = fault.New(fault.Damaged, "damaged BTREE index")
)
