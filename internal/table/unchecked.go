package table

import (
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// acceptUnchecked lets a topology in the older format serve as one in the current
// format. They differ only in that the older has no checksums.
func (d *described) acceptUnchecked() {
	if d.details == nil || d.details.kind != Topology {
		return
	}
	if rest, old := strings.CutPrefix(d.details.params, strconv.Itoa(topology.UncheckedVersion)+" "); old {
		d.details.params = strconv.Itoa(topology.Version) + " " + rest
	}
}
