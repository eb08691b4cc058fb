package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/table"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// Problem is one piece of damage.
type Problem struct {
	Branch string
	Table  string // a table's key, or the manifest's folder
	// Check is one of "pin", "file", "rows", "lineage", "constraint" and "recovery".
	Check   string
	Message string
	// These are set if one file is at fault.
	File, NeededBy, Remedy string
}

// VerifyOptions says what [Verify] reads.
type VerifyOptions struct {
	// Branches are those to check; none means all.
	Branches []string
	// History adds the files of every commit that is kept.
	History bool
}

// Verified is the result of [Verify].
type Verified struct {
	Branches, Tables int
	Rows             int64
	// Files counts the files of rows and indexes, and Unchecked those without checksums.
	Files, Unchecked int
	Bytes            int64
	// InFlight counts the writes that have a sidecar: under way, or awaiting recovery.
	InFlight int
	Problems []Problem
	Warnings []string
}

// Verify checks every file that the heads need, and then that the rows in them
// make sense. It writes nothing. What branches share is read once.
func Verify(ctx context.Context, c *recovery.Coordinator, opts VerifyOptions) (Verified, error) {
	s, err := takeSurvey(ctx, c, opts)
	if err != nil {
		return Verified{}, err
	}
	v := &verifier{c: c, survey: s, done: map[[3]manifest.Pin]bool{}}
	v.Branches, v.InFlight, v.Problems = len(s.branches), s.inFlight, s.problems()
	v.Files, v.Unchecked, v.Bytes = s.files, s.unchecked, s.bytes
	v.Warnings = s.unrecordedGaps(ctx)
	for _, head := range s.heads {
		v.head = head
		before := len(v.Problems)
		v.verifyBranch(ctx)
		// What a cleanup or a deletion has taken since is no damage.
		if current, err := head.Unfenced(ctx); !current && (err == nil || errors.Is(err, fault.NotFound)) {
			v.Problems = v.Problems[:before]
		}
	}
	return v.Verified, context.Cause(ctx)
}

type verifier struct {
	Verified
	c      *recovery.Coordinator
	survey *survey
	head   *manifest.Snapshot
	done   map[[3]manifest.Pin]bool // a table's pin, and those of its ends
}

// failed records an error as a problem, and reports whether there was one.
func (v *verifier) failed(key, check string, err error) bool {
	if err != nil {
		v.report(key, check, "%v", err)
	}
	return err != nil
}

func (v *verifier) report(key, check, format string, args ...any) {
	v.Problems = append(v.Problems, Problem{Branch: v.head.Branch(), Table: key, Check: check, Message: fmt.Sprintf(format, args...)})
}

func (v *verifier) verifyBranch(ctx context.Context) {
	if v.survey.broken[versionOfSnapshot(v.head)] == whole {
		problems, err := v.head.Verify(ctx)
		v.failed(manifest.Dir, "lineage", err)
		for _, problem := range problems {
			v.report(manifest.Dir, "lineage", "%s", problem)
		}
	}
	view, err := access.View(ctx, v.head)
	if v.survey.damage[v.head.SchemaFile()] != nil || v.failed(manifest.Dir, "file", err) {
		return
	}
	for _, pin := range v.head.Pins() {
		if view.Catalog().Table(pin.Key) == nil {
			v.report(pin.Key, "pin", "it is pinned, but the schema has no such type")
		}
	}
	for _, e := range view.Catalog().Entities() {
		v.verifyTable(ctx, view, e)
	}
}

func (v *verifier) verifyTable(ctx context.Context, view *table.View, e *catalog.Entity) {
	var pins [3]manifest.Pin
	pins[0], _ = v.head.Pin(e.Key())
	if e.IsEdge() {
		pins[1], _ = v.head.Pin(e.From.Key())
		pins[2], _ = v.head.Pin(e.To.Key())
	}
	pin := pins[0]
	if v.survey.broken[versionOf(pin)] == badRows {
		return
	}
	d, head, err := pinAndHead(ctx, v.head, e.Key())
	if v.failed(e.Key(), "pin", err) {
		return
	}
	// The survey has reported a version of ours that no commit pins.
	if pin.Branch == v.head.Branch() && head.Version() > pin.Version && head.Properties()[manifest.OpProperty] == "" {
		if live, err := underWay(ctx, v.c, v.head, pin, head); !v.failed(e.Key(), "pin", err) && !live {
			v.report(e.Key(), "pin", "HEAD is version %d and the pin is %d: see `omnigraph repair`", head.Version(), pin.Version)
		}
	}
	if v.done[pins] {
		return
	}
	v.done[pins] = true
	v.Tables++
	if !hasColumns(d, e) {
		v.report(e.Key(), "rows", "its columns are not those of the schema")
		return
	}
	unreadable := func(pin manifest.Pin) bool { return v.survey.broken[versionOf(pin)] != whole }
	if v.failed(e.Key(), "rows", v.verifyRows(ctx, pin, d)) || slices.ContainsFunc(pins[:], unreadable) {
		return
	}
	var found stage.Violations
	v.failed(e.Key(), "constraint", stage.CheckTable(ctx, view, e, &found))
	for _, violation := range found.List {
		v.report(e.Key(), "constraint", "%s", violation)
	}
	// Releases that gave @required no meaning may have stored such nodes, so they are no damage.
	var bare stage.Violations
	if e.Required && !v.failed(e.Key(), "constraint", stage.CheckRequired(ctx, view, e, &bare)) {
		for _, violation := range bare.List {
			v.Warnings = append(v.Warnings, fmt.Sprintf("on branch %s, %s", manifest.BranchName(v.head.Branch()), violation.Message))
		}
	}
}

// verifyRows counts the rows and checks their IDs and lineage.
func (v *verifier) verifyRows(ctx context.Context, pin manifest.Pin, d *dataset.Dataset) error {
	seen := roaring64.New()
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: []string{dataset.RowID, dataset.CreatedAt, dataset.UpdatedAt}}) {
		if err != nil {
			return err
		}
		cell := func(column, i int) uint64 { return batch.Column(column).(*array.Uint64).Value(i) }
		for i := range int(batch.NumRows()) {
			row, created, updated := cell(0, i), cell(1, i), cell(2, i)
			if !seen.CheckedAdd(row) || d.StableRowIDs() && row >= d.NextRowID() {
				return fmt.Errorf("row ID %d is live twice, or was never given out", row)
			}
			if created > updated || updated > d.Version() {
				v.report(pin.Key, "lineage", "row %d was created in version %d and updated in %d, of %d", row, created, updated, d.Version())
				return nil
			}
		}
	}
	rows := int64(seen.GetCardinality())
	if v.Rows += rows; rows != pin.Rows || rows != d.NumRows() {
		return fmt.Errorf("it has %d rows, but its version records %d and its pin %d", rows, d.NumRows(), pin.Rows)
	}
	return nil
}
