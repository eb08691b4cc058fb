package upkeep

import (
	"context"
	"fmt"
	"math"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// lineage is one Lance branch of one dataset.
type lineage struct{ path, branch string }

// locate returns a handle on the lineage without reading any version of it.
func (l lineage) locate(m *manifest.Manifest) (*dataset.Dataset, error) {
	return dataset.Locate(m.Store(), l.path, l.branch, (*dataset.Cache)(m.Cache()))
}

func (l lineage) dir() string {
	if l.branch == "" {
		return l.path
	}
	return l.path + "/tree/" + l.branch
}

// version is one version of a lineage.
type version struct {
	lineage
	number uint64
}

func versionOf(pin manifest.Pin) version { return version{lineage{pin.Path, pin.Branch}, pin.Version} }

func versionOfSnapshot(s *manifest.Snapshot) version {
	return version{lineage{manifest.Dir, s.Dataset().Branch()}, s.Version()}
}

// key names the version's manifest.
func (v version) key() string {
	return fmt.Sprintf("%s/_versions/%020d.manifest", v.dir(), math.MaxUint64-v.number)
}

// object is a file of a Lance dataset.
type object struct {
	objstore.Info
	lineage
	// number is set on a version's manifest.
	number uint64
	// ownedByLineage is set on a branch's ref and hint, which no version refers to.
	ownedByLineage bool
}

var lanceFolders = []string{"data", "_versions", "_deletions", "_indices", "_transactions"}

// parseObject places a key in a dataset. It refuses one that is not part of
// Lance's layout, so that cleanup never deletes what it does not know.
func parseObject(info objstore.Info) (object, bool) {
	o, parts := object{Info: info}, strings.Split(info.Key, "/")
	depth := 2 // nodes/HASH or edges/HASH
	if parts[0] == manifest.Dir {
		depth = 1
	}
	if len(parts) < depth+2 {
		return o, false
	}
	o.path, parts = path.Join(parts[:depth]...), parts[depth:]
	switch parts[0] {
	case "_refs":
		name, isRef := strings.CutSuffix(strings.Join(parts[2:], "/"), ".json")
		branch, err := url.PathUnescape(name)
		o.branch, o.ownedByLineage = branch, true
		// The manifest's own refs are the graph's branches.
		return o, parts[1] == "branches" && isRef && err == nil && o.path != manifest.Dir
	case "tree":
		end := 2 + slices.IndexFunc(parts[2:], func(part string) bool { return slices.Contains(lanceFolders, part) })
		if end < 2 {
			return o, false
		}
		o.branch, parts = path.Join(parts[1:end]...), parts[end:]
	}
	if parts[0] == "_versions" && len(parts) == 2 {
		digits, isManifest := strings.CutSuffix(parts[1], ".manifest")
		number, err := strconv.ParseUint(digits, 10, 64)
		if o.ownedByLineage = !isManifest || err != nil; !o.ownedByLineage {
			o.number = min(number, math.MaxUint64-number) // the newer naming scheme counts down
		}
	}
	return o, len(parts) > 1 && slices.Contains(lanceFolders, parts[0])
}

// inventory lists the Lance files below some folders.
func inventory(ctx context.Context, store objstore.Store, dirs ...string) ([]object, error) {
	var objects []object
	for _, dir := range dirs {
		for info, err := range store.List(ctx, dir) {
			if err != nil {
				return nil, err
			}
			if o, known := parseObject(info); known {
				objects = append(objects, o)
			}
		}
	}
	return objects, nil
}

// numbering has the version numbers that each lineage has, in rising order.
type numbering map[lineage][]uint64

func numberingOf(objects []object) numbering {
	numbers := numbering{}
	for _, o := range objects {
		if o.number > 0 {
			numbers[o.lineage] = append(numbers[o.lineage], o.number)
		}
	}
	for _, list := range numbers {
		slices.Sort(list)
	}
	return numbers
}

// top returns a lineage's highest number, or 0.
func (n numbering) top(l lineage) uint64 {
	if len(n[l]) == 0 {
		return 0
	}
	return n[l][len(n[l])-1]
}

func (n numbering) has(v version) bool {
	_, found := slices.BinarySearch(n[v.lineage], v.number)
	return found
}

// lost reports whether a version that is not there went by accident. Our cleanups
// record the highest number that they delete. Lance's record nothing, but they
// leave no lower version behind.
func (n numbering) lost(ctx context.Context, m *manifest.Manifest, v version) (bool, error) {
	d, err := v.locate(m)
	if err != nil {
		return false, err
	}
	deleted, err := d.HighestDeleted(ctx)
	if isDamage(err) {
		return true, nil
	}
	present := n[v.lineage]
	return v.number > deleted && (deleted > 0 || len(present) > 0 && present[0] < v.number), err
}

// refKey names the ref of one of the graph's branches.
func refKey(branch string) string { return lineage{manifest.Dir, branch}.refKey() }

func (l lineage) refKey() string {
	return l.path + "/_refs/branches/" + url.PathEscape(l.branch) + ".json"
}

// gaps returns the versions that a lineage has lost, from a floor up to its top.
func (n numbering) gaps(ctx context.Context, m *manifest.Manifest, l lineage, floor uint64) (lost []version, _ error) {
	const most = 1000 // of one gap, in case a stray file has a very high number
	for _, number := range n[l] {
		for v := (version{l, number - 1}); v.number >= floor && v.number+most > number; v.number-- {
			if isLost, err := n.lost(ctx, m, v); err != nil {
				return nil, err
			} else if !isLost {
				break
			}
			lost = append(lost, v)
		}
		floor = max(floor, number+1)
	}
	return lost, nil
}
