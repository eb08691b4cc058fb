package omnigraph

import (
	"context"

	"github.com/omnigraph-go/omnigraph/exec"
)

// WriteOptions are what every kind of write takes.
type WriteOptions struct {
	// Branch is the branch to write.
	Branch string
	// Actor is recorded in the commit.
	Actor string
	// IfCommit makes the write fail with [ErrPrecondition] unless this commit is
	// the branch's head at the moment that it would be published.
	IfCommit string
	// IdempotencyKey makes a repeat of the same write, by the same actor on the
	// same branch, do nothing and return the first one's result. A key is
	// remembered until a cleanup finds it more than seven days old. A write with
	// a key makes a commit even if it changes nothing.
	IdempotencyKey string

	_ growable
}

// Written is what every kind of write returns.
type Written struct {
	// Commit is the ID of the write's commit, or "" if it made none.
	Commit string
	// Replayed says that the result is that of an earlier write with the same idempotency key.
	Replayed bool
}

func (o WriteOptions) write() exec.Write {
	return exec.Write{Branch: o.Branch, Actor: o.Actor, IfCommit: o.IfCommit, IdempotencyKey: o.IdempotencyKey}
}

// MutateResult is what a mutation did.
type MutateResult struct {
	Written
	// Name is that of the query.
	Name string
	// Nodes and Edges count what its statements applied to, with the edges that
	// deleted nodes took with them.
	Nodes, Edges int64
}

// Mutate runs a query's inserts and updates, or its deletes, as one commit.
func (g *Graph) Mutate(ctx context.Context, q Query, opts *WriteOptions) (MutateResult, error) {
	if err := g.writable(); err != nil {
		return MutateResult{}, err
	}
	done, err := g.engine.Mutate(ctx, orZero(opts).write(), exec.Statement(q))
	return MutateResult{Written(done.Written), done.Name, done.Nodes, done.Edges}, public(err)
}
