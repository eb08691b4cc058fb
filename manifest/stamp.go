package manifest

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/lanceformat"
)

// Stamp is the version of the manifest's format that this package writes, unless a
// graph uses something that Omnigraph 0.8.0 or our first release would misread.
const Stamp = 4

// BranchSchemasStamp is main's while the graph's branches may have different schemas.
// 0.8.0 would read them all with main's, and both older programs would merge them by name.
const BranchSchemasStamp = 1001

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
	if err != nil || stamp > Stamp && stamp != BranchSchemasStamp {
		return 0, fault.New(fault.Unsupported, "%s has format version %s, and this omnigraph knows versions up to %d, and %d. Nothing was changed. "+
			"Upgrade omnigraph, or move the data: run `omnigraph export` with the release that wrote the graph, then `omnigraph init` and `omnigraph load` with this one",
			d.URI(), text, Stamp, BranchSchemasStamp)
	}
	return stamp, nil
}

// BeforeSchemaChange readies the graph for a change to one branch's schema. If there
// are others, older programs are kept out first, and a head that leaves its schema to
// the copy at the graph's root is given its own, as that copy follows main.
func (m *Manifest) BeforeSchemaChange(ctx context.Context) error {
	heads, err := m.Heads(ctx)
	if err != nil || len(heads) == 1 {
		return err
	}
	for _, head := range heads {
		if head.Branch() != "" && head.state.Schema == "" {
			if err := m.restamp(ctx, head, 0); err != nil && !errors.Is(err, fault.NotFound) {
				return err
			}
		}
	}
	return m.setStamp(ctx, BranchSchemasStamp)
}

// AfterSchemaChange follows the publish of a schema on any branch. A branch may have
// been made, or the last one deleted, since [Manifest.BeforeSchemaChange].
func (m *Manifest) AfterSchemaChange(ctx context.Context) error {
	if err := m.CopySchemaToRoot(ctx); err != nil {
		return err
	}
	return m.stampIfBranched(ctx)
}

func (m *Manifest) stampIfBranched(ctx context.Context) error {
	if refs, err := m.Branches(ctx); err != nil || len(refs) == 0 {
		return err
	}
	return m.setStamp(ctx, BranchSchemasStamp)
}

// stampIfApart keeps older programs out if a branch starts from a schema that is not main's.
func (m *Manifest) stampIfApart(ctx context.Context, from *Snapshot) error {
	main, err := m.Guess(ctx, "")
	if err != nil || main.stamp != Stamp {
		return err
	}
	if a, err := Align(ctx, from, main); err != nil || a.Same() {
		return err
	}
	return m.setStamp(ctx, BranchSchemasStamp)
}

// MendStamp keeps older programs out if any branch's schema is not main's. Main
// lacks the stamp for that if a repair has taken it back to an earlier version.
func (m *Manifest) MendStamp(ctx context.Context) error {
	heads, err := m.Heads(ctx)
	for i := 1; i < len(heads) && err == nil; i++ {
		err = m.stampIfApart(ctx, heads[i])
	}
	if errors.Is(err, fault.Damaged) || errors.Is(err, lanceformat.ErrCorrupt) {
		return nil // that branch has a repair of its own to come
	}
	return err
}

// ReleaseStamp lets older programs in again once main is the only branch.
func (m *Manifest) ReleaseStamp(ctx context.Context) error {
	main, err := m.Guess(ctx, "")
	if err != nil || main.stamp != BranchSchemasStamp {
		return err
	}
	if refs, err := m.Branches(ctx); err != nil || len(refs) > 0 {
		return err
	}
	if err := m.setStamp(ctx, Stamp); err != nil {
		return err
	}
	// Whoever has made a branch meanwhile may have relied on the old stamp.
	return m.stampIfBranched(ctx)
}

// setStamp gives main a stamp, in a version of its own: the first release, if it
// finished a write of ours that carried the stamp, would leave that out.
func (m *Manifest) setStamp(ctx context.Context, stamp int) error {
	for {
		main, err := m.Head(ctx, "")
		if err != nil || main.stamp == stamp {
			return err
		}
		if err := m.restamp(ctx, main, stamp); !errors.Is(err, fault.Conflict) {
			return err
		}
	}
}

// restamp publishes a version that names the head's schema, with another stamp unless that is 0.
func (m *Manifest) restamp(ctx context.Context, head *Snapshot, stamp int) error {
	schema, err := head.SchemaHash(ctx)
	if err == nil {
		err = head.KeepSchema(ctx)
	}
	if err != nil {
		return err
	}
	_, err = m.Publish(ctx, head, &Change{Schema: schema, stamp: stamp, Expect: Expect{
		Incarnation: head.Incarnation(), Version: head.Version(), Schema: schema, Started: max(time.Now().UnixMicro(), head.state.Swept),
	}}, nil)
	return err
}
