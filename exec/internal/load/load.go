// Package load streams data files into a graph as one write.
//
// The files are read once, before the write queues for anything: rows go to
// data files as they are parsed, and only IDs are looked at again. If the write
// loses a race, the next attempt takes the same files.
package load

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/embedded"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Mode says what becomes of the rows that are there.
type Mode string

// The modes.
const (
	Append    Mode = "append"    // an ID that is there is a fault
	Merge     Mode = "merge"     // a row replaces the one with its ID
	Patch     Mode = "patch"     // a row sets the columns that it names in the one with its ID
	Overwrite Mode = "overwrite" // the types in the files lose all their rows
)

// Options describes a load.
type Options struct {
	Mode Mode
	// DryRun says that the load will only be checked, and Elsewhere that it will
	// go to a branch made from this one, which then copies any data files.
	DryRun, Elsewhere bool
	// KeepIDs fills [Load.IDs].
	KeepIDs bool
	// CreateNodes adds the nodes that edges name and nothing else gives.
	CreateNodes bool
	// Reject, if set, takes each row that would refuse the load. The caller must then call [Load.Sieve].
	Reject   func(Reject) error
	Files    datafile.Options
	Embedder embedding.Embedder
}

// Load is data that has been read and waits to be committed.
type Load struct {
	// Started is when the first data file may have been written.
	Started time.Time
	// IDs has those of the rows that were read, by table key and in their order.
	IDs map[string][]string

	// Rejected counts the calls of [Options.Reject].
	Rejected int64

	// The first come of reading, and the second of the last attempt.
	readWarnings, warnings []string

	opts   Options
	base   *manifest.Snapshot
	cat    *catalog.Catalog
	tables map[*catalog.Entity]*input
	found  stage.Violations
	memo   embedded.Memo
	// created counts, by table key, the nodes that the last attempt made for edges.
	created map[string]int64
}

// input is the rows for one table.
type input struct {
	rows   *stage.Rows
	count  int64
	places places
	// omitted has for each column the positions of the rows that leave it out. It is
	// kept only in the modes that replace rows.
	omitted  []roaring.Bitmap
	givenIDs bool // not all were generated
	newIDs   bool // some were
	// fromLinks says that some are edges from columns of their nodes' rows, and unlinked has the
	// nodes whose rows leave that column empty.
	fromLinks bool
	unlinked  map[string]unlink
}

// Read parses and checks the sources, against the schema of a branch's head.
// After it succeeds the caller must call [Load.Close].
func Read(ctx context.Context, base *manifest.Snapshot, sources []datafile.Source, opts Options) (*Load, error) {
	cat, err := base.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	mapping, err := datafile.ParseMapping("--mapping", opts.Files.Mapping)
	if err != nil {
		return nil, err
	}
	opts.CreateNodes = opts.CreateNodes || mapping.CreateNodes
	l := &Load{Started: time.Now(), opts: opts, base: base, cat: cat, tables: map[*catalog.Entity]*input{}}
	if opts.KeepIDs {
		l.IDs = map[string][]string{}
	}
	if err := l.read(ctx, sources); err != nil {
		l.Close(ctx)
		return nil, err
	}
	return l, nil
}

func (l *Load) read(ctx context.Context, sources []datafile.Source) error {
	omissions := map[Mode]datafile.Omissions{Merge: datafile.Note, Patch: datafile.Allow}[l.opts.Mode]
	for batch, err := range omissions.Read(ctx, l.cat, sources, l.opts.Files) {
		if err == nil {
			err = l.add(ctx, batch)
		}
		if err != nil {
			return err
		}
		if l.found.Full() {
			break
		}
	}
	sortByPlace(l.found.List, sources)
	return l.found.Err()
}

func (l *Load) add(ctx context.Context, batch datafile.Batch) error {
	for _, f := range batch.Faults {
		if f.Confined && l.opts.Reject != nil {
			if err := l.reject(Reject{f.Source, f.Line, f.Type, f.Property, f.Message, f.Row}); err != nil {
				return err
			}
			continue
		}
		l.found.Add(stage.Violation{Rule: stage.Syntax, Type: f.Type, Property: f.Property, Message: f.Message, Source: f.Source, Line: f.Line})
	}
	l.readWarnings = append(l.readWarnings, batch.Warnings...)
	e := batch.Entity
	if e == nil {
		return nil
	}
	in := l.tables[e]
	if in == nil {
		rows, err := l.newRows(ctx, e)
		if err != nil {
			return err
		}
		in = &input{rows: rows, omitted: make([]roaring.Bitmap, len(e.Columns))}
		l.tables[e] = in
	}
	rows, err := l.fillVectors(ctx, batch)
	if err != nil {
		return err
	}
	in.noteOmitted(e, batch.Omitted, rows)
	if l.opts.Mode == Patch {
		rows = withoutRequiredNulls(e, rows)
	}
	for i := 0; l.IDs != nil && i < int(rows.NumRows()); i++ {
		l.IDs[e.Key()] = append(l.IDs[e.Key()], strings.Clone(rows.Column(catalog.IDColumn).ValueStr(i)))
	}
	if in.givenIDs = in.givenIDs || !batch.GeneratedIDs; batch.FromLinks {
		in.noteLinks(batch)
	}
	in.newIDs = in.newIDs || batch.SomeGenerated
	in.places.add(in.count, batch.Source, batch.Lines)
	in.count += rows.NumRows()
	return in.rows.Write(stage.Batch{Rows: rows, NewIDs: batch.GeneratedIDs, Source: batch.Source, Lines: batch.Lines})
}

// newRows leaves the rules on values to the validator wherever a row may yet be changed or taken out.
func (l *Load) newRows(ctx context.Context, e *catalog.Entity) (*stage.Rows, error) {
	rows, err := stage.NewRows(ctx, l.base, e, l.opts.DryRun || l.opts.Elsewhere, &l.found)
	if err == nil && (l.opts.Mode == Patch || l.opts.Reject != nil) {
		rows.Provisional()
	}
	return rows, err
}

// Close removes the data files, unless a table version has or may have them.
func (l *Load) Close(ctx context.Context) {
	for _, in := range l.tables {
		in.rows.Discard(ctx)
	}
}

// Counts returns the rows read and not rejected, and the nodes made for edges, by table key.
func (l *Load) Counts() map[string]int64 {
	counts := map[string]int64{}
	for e, in := range l.tables {
		counts[e.Key()] = in.count
	}
	for key, n := range l.created {
		counts[key] += n
	}
	return counts
}

// Warnings returns what the load did that its author may not have meant.
func (l *Load) Warnings() []string { return slices.Concat(l.readWarnings, l.warnings) }

// Tables returns the keys of the tables that the load may write.
func (l *Load) Tables() []string {
	var entities []*catalog.Entity
	for e := range l.tables {
		entities = append(entities, e)
		if l.opts.Mode == Overwrite && !e.IsEdge() {
			entities = append(entities, l.cat.Incident(e)...)
		}
		if l.opts.CreateNodes && e.IsEdge() {
			entities = append(entities, e.From, e.To)
		}
	}
	return access.Keys(entities...)
}

// Run stages and validates the load in an attempt.
func (l *Load) Run(ctx context.Context, attempt *recovery.Attempt) error {
	return l.run(ctx, attempt, false)
}

// Check is [Load.Run] with nothing handed to the attempt.
func (l *Load) Check(ctx context.Context, attempt *recovery.Attempt) error {
	return l.run(ctx, attempt, true)
}

func (l *Load) run(ctx context.Context, attempt *recovery.Attempt, dryRun bool) error {
	area, err := stage.New(ctx, attempt, stage.Options{DryRun: dryRun})
	if err != nil {
		return err
	}
	// The input is spent, so neither of these can be cured by another attempt.
	if attempt.Base.Branch() == l.base.Branch() && attempt.Base.Incarnation() != l.base.Incarnation() {
		return fault.New(fault.NotFound, "branch %q was deleted during the load, and its name has been used again", l.base.Branch())
	}
	if area.Catalog().Source != l.cat.Source {
		return fault.New(fault.Conflict, "the schema changed during the load; nothing was written: run it again")
	}
	if err = l.Stage(ctx, area); err == nil {
		err = area.Finish(ctx, table.Load)
	}
	return l.Explain(ctx, err)
}

// Stage puts the rows in an area that has the schema they were read for.
func (l *Load) Stage(ctx context.Context, area *stage.Area) error {
	l.warnings, l.created = nil, map[string]int64{}
	for _, e := range l.cat.Entities() {
		own := area.Catalog().Table(e.Key())
		var err error
		if in := l.tables[e]; in != nil {
			if err = l.put(ctx, area, own, in); err == nil {
				err = in.unlink(ctx, area, own)
			}
		}
		if err == nil && l.opts.CreateNodes && !e.IsEdge() && area.Err() == nil {
			err = l.createNodes(ctx, area, own)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Explain returns err, having given any violations in it their places in the files.
func (l *Load) Explain(ctx context.Context, err error) error {
	if refused, ok := errors.AsType[*stage.ViolationError](err); ok {
		_ = l.locate(ctx, refused.Violations) // the faults stand, with or without their lines
	}
	return err
}

func (l *Load) put(ctx context.Context, area *stage.Area, e *catalog.Entity, in *input) error {
	if err := l.warnOfDoubles(ctx, area, e, in); err != nil {
		return err
	}
	switch l.opts.Mode {
	case Merge:
		return l.merge(ctx, area, e, in)
	case Patch:
		return l.patch(ctx, area, e, in)
	case Overwrite:
		rows, err := l.renew(ctx, area, e, in.rows, nil)
		if err == nil {
			err = area.Overwrite(ctx, e, nil)
		}
		if err != nil {
			return err
		}
		return area.Insert(ctx, rows)
	}
	return area.Insert(ctx, in.rows)
}
