package dataset

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// Lance's names for its operations.
const (
	opAppend           = "Append"
	opDelete           = "Delete"
	opOverwrite        = "Overwrite"
	opCreateIndex      = "CreateIndex"
	opRewrite          = "Rewrite"
	opMerge            = "Merge"
	opRestore          = "Restore"
	opReserveFragments = "ReserveFragments"
	opUpdate           = "Update"
	opProject          = "Project"
	opUpdateConfig     = "UpdateConfig"
	opDataReplacement  = "DataReplacement"
	opUpdateMemWAL     = "UpdateMemWalState"
	opClone            = "Clone"
	opUpdateBases      = "UpdateBases"
)

// operations is in order of field number, from firstOperation.
var operations = [...]string{
	opAppend, opDelete, opOverwrite, opCreateIndex, opRewrite, opMerge, opRestore, opReserveFragments,
	opUpdate, opProject, opUpdateConfig, opDataReplacement, opUpdateMemWAL, opClone, opUpdateBases,
}

const firstOperation = 100

// Transaction is the record of the commit that made a version.
type Transaction struct {
	ID          string
	Operation   string // Lance's name for it: "Append", "Update", "Restore" and so on, or "" for one unknown here
	ReadVersion uint64
	Properties  map[string]string // the committer's notes, which later versions do not inherit
}

func summarize(pb *lancepb.Transaction) Transaction {
	t := Transaction{ID: pb.Uuid, ReadVersion: pb.ReadVersion, Properties: pb.Properties}
	m := pb.ProtoReflect()
	if field := m.WhichOneof(m.Descriptor().Oneofs().ByName("operation")); field != nil {
		t.Operation = operations[field.Number()-firstOperation]
	}
	return t
}

// Transaction returns the record of the commit that made d, or the zero value
// if there is none. It costs no request unless the record is only in a file of its own.
func (d *Dataset) Transaction(ctx context.Context) (Transaction, error) {
	if d.record.ID != "" || d.recordFile == "" {
		return d.record, nil
	}
	key := d.home.key(transactionsDir, d.recordFile)
	b, err := d.home.store.Get(ctx, key)
	if err != nil {
		return Transaction{}, err
	}
	var pb lancepb.Transaction
	if err := proto.Unmarshal(b, &pb); err != nil {
		return Transaction{}, damaged("transaction file %s is damaged: %w", d.home.uri(key), err)
	}
	return summarize(&pb), nil
}

// Properties returns [Transaction.Properties] if the record is in the manifest, as this package's are.
func (d *Dataset) Properties() map[string]string { return d.record.Properties }

// fragmentChanges sorts out what a transaction did to the fragments that it started with.
type fragmentChanges struct {
	added   []*Fragment
	updated []*Fragment // as they are now, with more rows deleted
	removed []*Fragment
	refiled []*Fragment // as they are now, with new data files
}

func (tx *Tx) fragmentChanges() (c fragmentChanges) {
	for _, f := range tx.next.fragments {
		old := tx.start.fragment(f.id)
		if old == nil {
			c.added = append(c.added, f)
			continue
		}
		if old.deletions != f.deletions {
			c.updated = append(c.updated, f)
		}
		if old.key != f.key && !sameValues(old, f) {
			c.refiled = append(c.refiled, f)
		}
	}
	for _, old := range tx.start.fragments {
		if tx.next.position(old.id) < 0 {
			c.removed = append(c.removed, old)
		}
	}
	return c
}

// operation names the narrowest of Lance's operations that covers what tx does to
// rows and columns. Changes to indexes and settings name it only when they are alone.
func (tx *Tx) operation(c fragmentChanges) string {
	before, after := tx.start.columns, tx.next.columns
	touchesRows := len(c.added)+len(c.updated)+len(c.removed) > 0
	sameLayout := slices.EqualFunc(before.fields, after.fields, func(a, b *lancepb.Field) bool {
		return a.Id == b.Id && a.Name == b.Name && a.LogicalType == b.LogicalType && a.Nullable == b.Nullable
	})
	added, removed := indexChanges(tx.start.indexes, tx.next.indexes)
	followsBase := tx.base.version == tx.head.version && tx.base.home.branch == tx.head.home.branch
	switch {
	case tx.done.overwrote:
		return opOverwrite
	case !followsBase:
		if touchesRows || before != after || tx.base.home.branch != tx.head.home.branch {
			return opOverwrite
		}
		return opRestore
	case !sameLayout && (touchesRows || tx.done.addedColumns), len(c.refiled) > 0:
		return opMerge
	case !sameLayout:
		return opProject
	case touchesRows && !tx.done.changedRows && len(c.added) > 0:
		return opRewrite
	case touchesRows && len(c.added) == 0:
		return opDelete
	case touchesRows && len(c.updated)+len(c.removed) == 0:
		return opAppend
	case touchesRows:
		return opUpdate
	case len(added)+len(removed) > 0:
		return opCreateIndex
	}
	return opUpdateConfig
}

// describe returns the record of a flushed transaction.
func (tx *Tx) describe() *lancepb.Transaction {
	s, c := &tx.next, tx.fragmentChanges()
	pb := &lancepb.Transaction{Uuid: uuid.NewString(), ReadVersion: s.version - 1, Properties: tx.properties}
	removed := make([]uint64, len(c.removed))
	for i, f := range c.removed {
		removed[i] = uint64(f.id)
	}
	operation := tx.operation(c)
	if tx.done.outdatesRows {
		// Lance lets an append follow a Merge or a Project, and its rows then lose the values
		// of a column that was cast, or break a rule on nulls. It lets none follow this.
		operation = opOverwrite
	}
	switch operation {
	case opOverwrite:
		pb.Operation = &lancepb.Transaction_Overwrite_{Overwrite: &lancepb.Transaction_Overwrite{
			Fragments: outlines(s.fragments), Fields: s.columns.fields, SchemaMetadata: s.columns.metadata, Config: s.config,
		}}
	case opRestore:
		pb.Operation = &lancepb.Transaction_Restore_{Restore: &lancepb.Transaction_Restore{Version: tx.base.version}}
	case opMerge:
		pb.Operation = &lancepb.Transaction_Merge_{Merge: &lancepb.Transaction_Merge{
			Fragments: outlines(s.fragments), Fields: s.columns.fields, SchemaMetadata: s.columns.metadata, PreservesNullability: true,
		}}
	case opProject:
		pb.Operation = &lancepb.Transaction_Project_{Project: &lancepb.Transaction_Project{Fields: s.columns.fields, PreservesNullability: true}}
	case opRewrite:
		pb.Operation = &lancepb.Transaction_Rewrite_{Rewrite: tx.describeRewrite(c)}
	case opDelete:
		pb.Operation = &lancepb.Transaction_Delete_{Delete: &lancepb.Transaction_Delete{Updated: outlines(c.updated), Removed: removed}}
	case opAppend:
		pb.Operation = &lancepb.Transaction_Append_{Append: &lancepb.Transaction_Append{Fragments: outlines(c.added)}}
	case opUpdate:
		update := &lancepb.Transaction_Update{Added: outlines(c.added), Updated: outlines(c.updated), Removed: removed}
		for _, field := range s.columns.fields {
			update.RewrittenFields = append(update.RewrittenFields, uint32(field.Id))
		}
		pb.Operation = &lancepb.Transaction_Update_{Update: update}
	case opCreateIndex:
		added, removed := indexChanges(tx.start.indexes, s.indexes)
		pb.Operation = &lancepb.Transaction_CreateIndex_{CreateIndex: &lancepb.Transaction_CreateIndex{
			Added: indexMessages(added), Removed: indexMessages(removed),
		}}
	default:
		pb.Operation = &lancepb.Transaction_UpdateConfig_{UpdateConfig: tx.describeSettings()}
	}
	return pb
}

// describeRewrite has a group for each new fragment, with the committed ones that went into it.
func (tx *Tx) describeRewrite(c fragmentChanges) *lancepb.Transaction_Rewrite {
	origins := map[uint32][][]byte{}
	for _, f := range c.removed {
		origins[f.id] = outlines([]*Fragment{f})
	}
	for _, done := range tx.done.folds {
		for _, id := range done.from {
			origins[done.to] = append(origins[done.to], origins[id]...)
		}
	}
	rewrite := new(lancepb.Transaction_Rewrite)
	for _, f := range c.added {
		rewrite.Groups = append(rewrite.Groups, &lancepb.Transaction_Rewrite_Group{Removed: origins[f.id], Added: outlines([]*Fragment{f})})
	}
	return rewrite
}

func (tx *Tx) describeSettings() *lancepb.Transaction_UpdateConfig {
	before, after := tx.start.columns, tx.next.columns
	pb := &lancepb.Transaction_UpdateConfig{
		Config:         describeMap(tx.start.config, tx.next.config),
		SchemaMetadata: describeMap(before.metadata, after.metadata),
		FieldMetadata:  map[int32]*lancepb.Transaction_UpdateConfig_Changes{},
	}
	for i, field := range after.fields {
		if changes := describeMap(before.fields[i].Metadata, field.Metadata); changes != nil {
			pb.FieldMetadata[field.Id] = changes
		}
	}
	return pb
}

func describeMap[V string | []byte](before, after map[string]V) *lancepb.Transaction_UpdateConfig_Changes {
	keys := changedKeys(before, after)
	if len(keys) == 0 {
		return nil
	}
	changes := new(lancepb.Transaction_UpdateConfig_Changes)
	for _, key := range keys {
		entry := &lancepb.Transaction_UpdateConfig_Entry{Key: key}
		if value, ok := after[key]; ok {
			entry.Value = new(string(value))
		}
		changes.Entries = append(changes.Entries, entry)
	}
	return changes
}

func changedKeys[V string | []byte](before, after map[string]V) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	return slices.DeleteFunc(slices.Compact(keys), func(key string) bool {
		old, was := before[key]
		value, is := after[key]
		return was == is && string(old) == string(value)
	})
}

// outlines encodes fragments without their row IDs and lineage. Those can be most
// of a manifest, and no reader of a record needs them a second time.
func outlines(fragments []*Fragment) [][]byte {
	const rowIDs, updatedAt, createdAt = 5, 7, 9 // fields of lancepb.Fragment
	all := make([][]byte, len(fragments))
	for i, f := range fragments {
		for rest := f.encoded; len(rest) > 0; {
			number, _, n := protowire.ConsumeField(rest)
			if n < 0 {
				break // it was parsed or marshalled, so this cannot be
			}
			if number != rowIDs && number != updatedAt && number != createdAt {
				all[i] = append(all[i], rest[:n]...)
			}
			rest = rest[n:]
		}
	}
	return all
}
