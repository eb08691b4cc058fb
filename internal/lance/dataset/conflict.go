package dataset

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// checkHistory reads the versions that were committed since the transaction began,
// and fails if it cannot follow one of them, whatever rows the two touch.
func (r *rebase) checkHistory(ctx context.Context) error {
	base := r.old.head
	if same, err := base.stillThere(ctx); err != nil {
		return err
	} else if !same || r.head.version <= base.version {
		return r.conflict("version %d, which this transaction read, is gone", base.version)
	}
	theirs := make([]committed, r.head.version-base.version)
	err := forEach(ctx, len(theirs), func(ctx context.Context, i int) (err error) {
		d := r.head
		if version := base.version + 1 + uint64(i); version != d.version {
			if d, err = d.home.load(ctx, version, d); err != nil {
				return err
			}
		}
		record, err := d.Transaction(ctx)
		theirs[i] = committed{d.version, record.Operation, d.columns}
		return err
	})
	if errors.Is(err, ErrNotExist) {
		return r.conflict("the history since version %d is gone", base.version)
	} else if err != nil {
		return err
	}
	ours := r.old.operation(r.changes)
	for _, other := range theirs {
		if reason := r.old.clash(ours, other.operation); reason != "" {
			return &ConflictError{r.head.URI(), other.version, reason}
		}
	}
	if r.head.stable() != base.stable() {
		return r.conflict("the dataset has changed its kind of row ID")
	}
	return r.checkFields(theirs)
}

// committed is what a rebase needs of another writer's version.
type committed struct {
	version   uint64
	operation string
	columns   *columns
}

// clash says why tx, whose operation is ours, cannot follow theirs, or returns "".
func (tx *Tx) clash(ours, theirs string) string {
	among := func(names ...string) bool { return slices.Contains(names, theirs) }
	var refused bool
	switch {
	case theirs == "":
		return ours + " cannot follow an unknown operation"
	case ours == opUpdateConfig:
		// Metadata describes a schema, which these two replace.
		refused = among(opOverwrite, opRestore) && !tx.start.columns.matches(tx.next.columns.fields, tx.next.columns.metadata)
	case ours == opOverwrite:
		refused = among(opOverwrite, opUpdateMemWAL)
	case among(opOverwrite, opRestore, opUpdateMemWAL):
		refused = true
	case ours == opDelete || ours == opUpdate || ours == opRewrite:
		refused = among(opMerge)
	case ours == opProject:
		refused = among(opMerge, opProject) || tx.done.outdatesRows && among(opAppend, opUpdate, opDataReplacement)
	case ours == opMerge:
		refused = among(opAppend, opDelete, opUpdate, opRewrite, opMerge, opProject, opDataReplacement)
	}
	if !refused {
		return ""
	}
	return fmt.Sprintf("%s cannot follow %s", ours, theirs)
}

// checkFields checks that the field IDs in the transaction's new data files and indexes
// still mean what they did. Adding columns leaves them so, and so does dropping or renaming
// some. Both together do not: a cast moves a column to a new ID, a column may have
// been copied and then dropped, and the ID of a dropped one may be given to a new one.
func (r *rebase) checkFields(theirs []committed) error {
	base := r.old.start.columns
	indexes, _ := indexChanges(r.old.start.indexes, r.old.next.indexes)
	if r.old.done.overwrote || len(r.changes.added)+len(indexes) == 0 {
		return nil
	}
	added := slices.ContainsFunc(theirs, func(other committed) bool { return other.operation == opMerge })
	for _, other := range theirs {
		if other.columns == base {
			continue
		}
		for _, then := range base.fields {
			now := other.columns.field(then.Id)
			retyped := now != nil && (now.LogicalType != then.LogicalType || now.ParentId != then.ParentId)
			if retyped || added && (now == nil || now.Name != then.Name) {
				return &ConflictError{r.head.URI(), other.version, fmt.Sprintf("column %q may have been cast or replaced", base.path(then.Id))}
			}
		}
	}
	return nil
}
