package segments

import (
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/index/topology"
)

// acceptUnchecked lets a topology in the older format serve as one in the current
// format. They differ only in that the older has no checksums.
func (d *Described) acceptUnchecked() {
	if d.Own == nil || d.Own.Kind != Topology {
		return
	}
	if rest, old := strings.CutPrefix(d.Own.Params, strconv.Itoa(topology.UncheckedVersion)+" "); old {
		d.Own.Params = strconv.Itoa(topology.Version) + " " + rest
	}
}
