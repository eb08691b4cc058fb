package exec

import (
	"bytes"
	"encoding/json"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/exec/internal/mutate"
	"github.com/omnigraph-go/omnigraph/exec/internal/query"
	"github.com/omnigraph-go/omnigraph/internal/lang/column"
)

// Returned is the rows of a mutation, with the methods of a read's [Result].
type Returned struct {
	name    string
	schema  *arrow.Schema
	batches []arrow.RecordBatch
}

// Returned gives the rows of the mutation's return clause, or nil if it has none.
func (m Mutated) Returned() *Returned {
	if m.Schema == nil {
		return nil
	}
	return &Returned{m.Name, m.Schema, m.Rows}
}

// Name is that of the mutation.
func (r *Returned) Name() string { return r.name }

// Schema is that of every batch.
func (r *Returned) Schema() *arrow.Schema { return r.schema }

// Plan has no steps, since the work is done.
func (r *Returned) Plan() *Plan { return &Plan{} }

// Each is like [Result.Each], and may be called any number of times.
func (r *Returned) Each(yield func(Part) bool) error {
	for _, batch := range r.batches {
		if batch.NumRows() > 0 && !yield(query.PartOf(batch)) {
			break
		}
	}
	return nil
}

// keptResult is a mutation's result as the receipt of an idempotency key holds it.
type keptResult struct{ mutate.Result }

type keptJSON struct {
	mutate.Counts
	Warnings []string `json:"warnings,omitempty"`
	Rows     []byte   `json:"rows,omitempty"` // an Arrow IPC stream
}

func (k keptResult) MarshalJSON() ([]byte, error) {
	var rows bytes.Buffer
	if k.Schema != nil {
		if err := column.WriteStream(&rows, k.Schema, k.Rows); err != nil {
			return nil, err
		}
	}
	return json.Marshal(keptJSON{k.Counts, k.Warnings, rows.Bytes()})
}

func (k *keptResult) UnmarshalJSON(text []byte) (err error) {
	var kept keptJSON
	if err := json.Unmarshal(text, &kept); err != nil {
		return err
	}
	if k.Result = (mutate.Result{Counts: kept.Counts, Warnings: kept.Warnings}); kept.Rows != nil {
		k.Schema, k.Rows, err = column.ReadStream(bytes.NewReader(kept.Rows))
	}
	return err
}
