package manifest

import (
	"strconv"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// Stamp is the version of the manifest's format that this package writes.
const Stamp = 4

const stampMetadata = "omnigraph:internal_schema_version"

// readStamp returns a version's stamp, and refuses one from a later format.
// The first format had none.
func readStamp(d *dataset.Dataset) (int, error) {
	text, stamped := d.Schema().Metadata().GetValue(stampMetadata)
	if !stamped {
		return 1, nil
	}
	if text == unfinishedStamp {
		return 0, fault.New(fault.Unsupported, "%s is a copy that was not finished: run the same `omnigraph clone` again", d.Store().URI())
	}
	stamp, err := strconv.Atoi(text)
	if err != nil || stamp > Stamp {
		return 0, fault.New(fault.Unsupported, "%s has format version %s, and this omnigraph knows versions up to %d. Nothing was changed. "+
			"Upgrade omnigraph, or move the data: run `omnigraph export` with the release that wrote the graph, then `omnigraph init` and `omnigraph load` with this one",
			d.URI(), text, Stamp)
	}
	return stamp, nil
}
