package recovery

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// AuditDir is the dataset with one row for each write that recovery has settled.
const AuditDir = "_graph_commit_recoveries.lance"

type recoveryKind string

const (
	rolledForward   recoveryKind = "RolledForward"
	rolledBack      recoveryKind = "RolledBack"
	branchDiscarded recoveryKind = "OrphanedBranchDiscarded"
)

func auditSchema() *arrow.Schema {
	text := arrow.BinaryTypes.String
	return arrow.NewSchema([]arrow.Field{
		{Name: "graph_commit_id", Type: text},
		{Name: "recovery_kind", Type: text},
		{Name: "recovery_for_actor", Type: text, Nullable: true},
		{Name: "operation_id", Type: text},
		{Name: "sidecar_writer_kind", Type: text},
		{Name: "per_table_outcomes_json", Type: text},
		{Name: "created_at", Type: &arrow.TimestampType{Unit: arrow.Microsecond}},
	}, nil)
}

func auditRow(s *sidecar, kind recoveryKind, commit string) (arrow.RecordBatch, error) {
	type outcome struct {
		Key  string `json:"table_key"`
		From uint64 `json:"from_version"`
		To   uint64 `json:"to_version"`
	}
	outcomes := []outcome{}
	for _, t := range s.Tables {
		switch kind {
		case rolledForward:
			outcomes = append(outcomes, outcome{t.Key, t.Expected, t.Version})
		case rolledBack:
			outcomes = append(outcomes, outcome{t.Key, t.Version, t.Expected})
		}
	}
	tables, err := json.Marshal(outcomes)
	b := array.NewRecordBuilder(memory.DefaultAllocator, auditSchema())
	for i, text := range []string{commit, string(kind), s.Actor, s.ID, string(s.Kind), string(tables)} {
		b.Field(i).(*array.StringBuilder).AppendValues([]string{text}, []bool{text != ""})
	}
	b.Field(6).(*array.TimestampBuilder).Append(arrow.Timestamp(time.Now().UnixMicro()))
	return b.NewRecordBatch(), err
}

// audit records how an attempt was settled, once however many sweepers do.
func (c *Coordinator) audit(ctx context.Context, s *sidecar, kind recoveryKind, commit string) error {
	row, err := auditRow(s, kind, commit)
	for err == nil {
		if err = c.appendAudit(ctx, s.ID, row); err == nil {
			c.opts.Logger.InfoContext(ctx, "recovered an unfinished write", "operation", s.ID, "outcome", kind, "commit", commit)
			return nil
		}
		if _, lost := errors.AsType[*dataset.ConflictError](err); lost || errors.Is(err, dataset.ErrExist) {
			err = nil
		}
	}
	return fmt.Errorf("record the recovery in %s: %w", AuditDir, err)
}

func (c *Coordinator) appendAudit(ctx context.Context, operation string, row arrow.RecordBatch) error {
	d, err := c.m.OpenTable(ctx, AuditDir, "", 0)
	if errors.Is(err, dataset.ErrNotExist) {
		_, err = dataset.Create(ctx, c.store, AuditDir, row.Schema(), dataset.Rows(row), nil)
		return err
	}
	if err != nil {
		return err
	}
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{Columns: []string{"operation_id"}}) {
		if err != nil {
			return err
		}
		for i := range int(batch.NumRows()) {
			if batch.Column(0).ValueStr(i) == operation {
				return c.makeDurable(ctx, d)
			}
		}
	}
	tx := d.BeginAfter(d)
	if err = manifest.AppendToLedger(ctx, tx, row); err == nil {
		_, err = tx.Commit(ctx)
	}
	if err != nil {
		_ = tx.Abort(ctx) // a stray file does no harm
	}
	return err
}
