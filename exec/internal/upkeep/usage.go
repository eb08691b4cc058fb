package upkeep

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/manifest"
)

// Used is the bytes of the files that one branch has written in one dataset.
type Used struct {
	Key, Branch string
	// Live is what some branch's head needs, and Indexes the part of that in indexes. History is the rest.
	Live, Indexes, History int64
	Files                  int
}

// OtherFiles is the key of what belongs to no table and not to the manifest.
const OtherFiles = "other"

// Usage adds up every file of the graph. It reads only the heads' manifests.
func Usage(ctx context.Context, m *manifest.Manifest) ([]Used, error) {
	heads, err := m.Heads(ctx)
	if err != nil {
		return nil, err
	}
	live, keys := roots{}, map[string]string{}
	for cat, err := range m.Schemas(ctx) {
		if err != nil {
			return nil, err
		}
		for _, e := range cat.Entities() {
			keys[manifest.TablePath(e.Key())] = e.Key()
		}
	}
	living := map[string]bool{}
	for _, head := range heads {
		live.addSnapshot(head)
		living[head.Branch()] = true
		for _, pin := range head.Pins() {
			keys[pin.Path] = pin.Key
		}
	}
	needed, err := filesOf(ctx, m, live)
	if err != nil {
		return nil, err
	}
	totals := map[lineage]*Used{}
	for info, err := range m.Store().List(ctx, "") {
		if err != nil {
			return nil, err
		}
		o, known := parseObject(info)
		top, _, _ := strings.Cut(info.Key, "/")
		if known = known && (top == manifest.Dir || top == "nodes" || top == "edges"); !known {
			o = object{Info: info, lineage: lineage{path: OtherFiles}, ownedByLineage: top != asideDir && top != manifest.RetiredDir}
		}
		if totals[o.lineage] == nil {
			totals[o.lineage] = &Used{Key: cmp.Or(keys[o.path], o.path), Branch: o.branch}
		}
		total := totals[o.lineage]
		total.Files++
		if !needed.has(o.Key) && (!o.ownedByLineage || !living[o.branch]) {
			total.History += o.Size
		} else if total.Live += o.Size; strings.Contains(o.Key, "/_indices/") {
			total.Indexes += o.Size
		}
	}
	var all []Used
	for _, total := range totals {
		all = append(all, *total)
	}
	slices.SortFunc(all, func(a, b Used) int { return cmp.Or(cmp.Compare(a.Key, b.Key), cmp.Compare(a.Branch, b.Branch)) })
	return all, nil
}
