package omnigraph

import (
	"context"
	"errors"

	"github.com/omnigraph-go/omnigraph/exec"
)

// Tx is a transaction: see [Graph.Update]. Its reads see its own writes on top of
// one snapshot. A call that fails has changed nothing, and the transaction may go
// on. It is safe for concurrent use, and serves only until its function returns.
type Tx struct {
	g       *Graph
	tx      *exec.Tx
	sources *sourceLog
}

// Update calls change with a transaction on the head of a branch. If change returns
// nil, all that it wrote becomes one commit, or none if it changed nothing. Otherwise
// nothing is written, and Update returns its error. Constraints judge only the state
// at the end.
//
// Transactions are serializable. If another writer changes a table that this one
// has read or written, change is called again on the new head. So it must be safe to
// repeat: it should open its own files, and keep its effects outside the graph until
// Update has returned. It must not write to the branch except through tx, as a
// repeat holds other writers back until it is done.
//
// With an idempotency key that an earlier transaction has committed under, change is
// not called at all.
func (g *Graph) Update(ctx context.Context, opts *WriteOptions, change func(tx *Tx) error) (Written, error) {
	if err := g.writable(); err != nil {
		return Written{}, err
	}
	var own error
	sources := &sourceLog{}
	done, err := g.engine.Update(ctx, orZero(opts).write(), func(tx *exec.Tx) error {
		sources.restart()
		if own = change(&Tx{g, tx, sources}); own != nil {
			return errCallers
		}
		return nil
	})
	if errors.Is(err, errCallers) {
		return Written{}, own
	}
	return Written(done), public(err)
}

// errCallers stands for the error of a transaction's function, which reaches the
// caller untouched and is never mistaken for one of the engine's.
var errCallers = errors.New("the transaction's function failed")

func (tx *Tx) base() *Snapshot { return &Snapshot{tx.g, tx.tx.Base()} }

// Query plans a read that sees the transaction's writes so far, and not those made
// while its rows are read. The rows must be read before the transaction ends. Their
// [Rows.Snapshot] is the state that the transaction started from.
func (tx *Tx) Query(ctx context.Context, q Query, opts *QueryOptions) (*Rows, error) {
	o := orZero(opts)
	result, err := tx.tx.Query(ctx, exec.Statement(q), exec.QueryOptions{MemoryLimit: o.MemoryLimit, Profile: o.Profile})
	if err != nil {
		return nil, tx.base().readError(err)
	}
	return &Rows{s: tx.base(), result: txRows{result, tx.tx}}, nil
}

// txRows is a read that is refused once its transaction has ended.
type txRows struct {
	*exec.Result
	tx *exec.Tx
}

func (r txRows) Each(yield func(exec.Part) bool) error {
	if err := r.tx.Err(); err != nil {
		return err
	}
	return r.Result.Each(yield)
}

// Entity is [Snapshot.Entity] with the transaction's writes so far.
func (tx *Tx) Entity(ctx context.Context, typeName, id string) (*Entity, error) {
	row, err := tx.tx.Entity(ctx, typeName, id)
	if err != nil {
		return nil, tx.base().readError(err)
	}
	return entityOf(row.Type, row.Values), nil
}

// Mutate is [Graph.Mutate] within the transaction. Its result has no commit.
func (tx *Tx) Mutate(ctx context.Context, q Query) (MutateResult, error) {
	done, err := tx.tx.Mutate(ctx, exec.Statement(q))
	return tx.g.mutateResult(done), public(err)
}

// Load is [Graph.Load] within the transaction. Its result has no commit, and its
// options must leave WriteOptions, From and DryRun unset.
//
// When the transaction is repeated, a reader that can seek is put back to where it
// was first given. Any other must be made anew, or the load fails.
func (tx *Tx) Load(ctx context.Context, sources []Source, opts *LoadOptions) (LoadResult, error) {
	o := orZero(opts)
	if o.write() != (exec.Write{}) || o.From != "" || o.DryRun || o.OnReject != nil {
		return LoadResult{}, invalid("a load in a transaction takes no WriteOptions, From, DryRun or OnReject: give the WriteOptions to Update")
	}
	sources, check := tx.sources.watch(sources)
	files, how, err := o.prepare(sources)
	if err != nil {
		return LoadResult{}, err
	}
	done, err := tx.tx.Load(ctx, files, how)
	if spent := check(); spent != nil {
		tx.tx.Fail(spent)
		return LoadResult{}, spent
	}
	return loadResult(done), public(err)
}
