package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// What the versions above a table's pin are.
const (
	NoDrift      = "no_drift"
	Abandoned    = "abandoned"            // ours, and never published
	Maintenance  = "verified_maintenance" // an outside writer's, and they change no row
	Suspicious   = "suspicious"           // an outside writer's, and they may change rows
	Unverifiable = "unverifiable"         // their records cannot be read
)

// What repair does about them.
const (
	NoOp      = "no_op"
	Preview   = "preview"
	Healed    = "healed"
	Forced    = "forced"
	Discarded = "discarded"
	Refused   = "refused"
)

// The actors of repair's commits.
const (
	repairActor = "omnigraph:repair"
	forcedActor = "omnigraph:repair:force"
	// salvageActor makes the commit that follows a branch's last whole one.
	salvageActor = "omnigraph:repair:discard"
)

// RepairOptions says how far [Repair] may go. The zero value only reports.
type RepairOptions struct {
	Branch, Message string
	// Confirm publishes outside versions that change no row, and covers abandoned ones.
	Confirm bool
	// Force also publishes those that may, if the graph's constraints then hold.
	Force bool
	// Discard instead puts the pinned content back on top of them.
	Discard bool
}

// Repaired is what one table's HEAD was found to be.
type Repaired struct {
	Key                    string
	Pinned, Head           uint64
	Classification, Action string
	Operations             []string
	Err                    error
}

// Repair reconciles each table's HEAD with its pin.
func Repair(ctx context.Context, c *recovery.Coordinator, opts RepairOptions) (all []Repaired, _ error) {
	req := &recovery.Request{Kind: recovery.Optimize, Branch: opts.Branch, Actor: repairActor, Message: opts.Message}
	if opts.Force {
		req.Actor = forcedActor
	}
	outcome, err := c.Write(ctx, req, func(ctx context.Context, a *recovery.Attempt) (err error) {
		all, err = repairTables(ctx, c, a, opts)
		return err
	})
	if err == nil && opts.Confirm {
		err = errors.Join(c.Manifest().CopySchemaToRoot(ctx), outcome.Snapshot.MendIDs(ctx), c.Manifest().MendStamp(ctx), c.Manifest().ClearSchemaLock(ctx))
	}
	return all, err
}

func repairTables(ctx context.Context, c *recovery.Coordinator, a *recovery.Attempt, opts RepairOptions) ([]Repaired, error) {
	var all []Repaired
	adopted := map[string]*dataset.Dataset{}
	for _, pin := range a.Base.Pins() {
		r := Repaired{Key: pin.Key, Pinned: pin.Version, Head: pin.Version, Classification: NoDrift, Action: NoOp}
		if pin.Branch == a.Base.Branch() {
			pinned, head, err := pinAndHead(ctx, a.Base, pin.Key)
			if err != nil {
				return nil, err
			}
			if r.Head = head.Version(); r.Head > r.Pinned {
				if live, err := underWay(ctx, c, a.Base, pin, head); err != nil {
					return nil, err
				} else if !live {
					r.classify(ctx, head)
					r.act(opts)
				}
			}
			switch {
			case r.Action == Discarded || r.Action == Healed && r.Classification == Abandoned:
				a.BeginOn(pin.Key, pinned, head)
			case r.Action == Healed || r.Action == Forced:
				a.Adopt(pin.Key, head)
				adopted[pin.Key] = head
			}
		}
		all = append(all, r)
	}
	if !slices.ContainsFunc(all, func(r Repaired) bool { return r.Action == Forced }) {
		return all, nil
	}
	a.ReadsAll()
	return all, checkAdopted(ctx, a.Base, adopted)
}

// underWay reports whether a version above the pin belongs to a write that is
// still going, or has been published since the snapshot.
func underWay(ctx context.Context, c *recovery.Coordinator, s *manifest.Snapshot, pin manifest.Pin, head *dataset.Dataset) (bool, error) {
	inFlight, err := c.InFlight(ctx)
	if err != nil {
		return false, err
	}
	op := head.Properties()[manifest.OpProperty]
	if slices.ContainsFunc(inFlight, func(f recovery.InFlight) bool { return f.ID == op }) {
		return true, nil
	}
	latest, err := c.Manifest().Head(ctx, s.Branch())
	if err != nil {
		return false, err
	}
	now, _ := latest.Pin(pin.Key)
	return !now.Same(pin), nil
}

func (r *Repaired) classify(ctx context.Context, head *dataset.Dataset) {
	ours, harmless := 0, 0
	for version := r.Pinned + 1; version <= r.Head; version++ {
		d, err := head.Checkout(ctx, head.Branch(), version)
		var record dataset.Transaction
		if err == nil {
			record, err = d.Transaction(ctx)
		}
		if err == nil && record.Operation == "" {
			err = fmt.Errorf("version %d has no transaction record", version)
		}
		if err != nil {
			r.Classification, r.Err = Unverifiable, err
			return
		}
		r.Operations = append(r.Operations, record.Operation)
		if record.Properties[manifest.OpProperty] != "" {
			ours++
		} else if slices.Contains([]string{"Rewrite", "ReserveFragments", "CreateIndex"}, record.Operation) {
			harmless++
		}
	}
	switch len(r.Operations) {
	case ours:
		r.Classification = Abandoned
	case harmless:
		r.Classification = Maintenance
	default:
		r.Classification = Suspicious
	}
}

func (r *Repaired) act(opts RepairOptions) {
	switch {
	case !opts.Confirm:
		r.Action = Preview
	case r.Classification == Abandoned || r.Classification == Maintenance:
		r.Action = Healed
	case opts.Discard:
		r.Action = Discarded
	case opts.Force:
		r.Action = Forced
	default:
		r.Action = Refused
	}
}

// checkAdopted holds the graph with an outside writer's versions to its schema.
func checkAdopted(ctx context.Context, s *manifest.Snapshot, adopted map[string]*dataset.Dataset) error {
	cat, err := s.Catalog(ctx)
	if err != nil {
		return err
	}
	view := table.NewView(s.Manifest().Cache(), cat, func(ctx context.Context, e *catalog.Entity) (*dataset.Dataset, error) {
		if d := adopted[e.Key()]; d != nil {
			return d, nil
		}
		return s.Table(ctx, e.Key())
	})
	var found stage.Violations
	for _, e := range cat.Entities() {
		d := adopted[e.Key()]
		if d != nil && !hasColumns(d, e) {
			return fault.New(fault.Invalid, "the outside change has altered the columns of %s, and cannot be kept: use --discard", e.Key())
		}
		if d != nil || e.IsEdge() && (adopted[e.From.Key()] != nil || adopted[e.To.Key()] != nil) {
			if err := stage.CheckTable(ctx, view, e, &found); err != nil {
				return err
			}
		}
	}
	if err := found.Err(); err != nil {
		return fmt.Errorf("the outside change breaks the schema, so mend it or use --discard: %w", err)
	}
	return nil
}

func hasColumns(d *dataset.Dataset, e *catalog.Entity) bool {
	return slices.EqualFunc(d.Schema().Fields(), e.Columns, func(f arrow.Field, p *catalog.Property) bool {
		return f.Name == p.Name && f.Type.ID() == column.Type(p.Type).ID()
	})
}
