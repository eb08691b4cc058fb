package omnigraph

import (
	"context"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec"
)

// WriteOptions are what every kind of write takes.
type WriteOptions struct {
	// Branch is the branch to write.
	Branch string
	// Actor is recorded in the commit.
	Actor string
	// Message is recorded in the commit, to say why it was made. It is at most 16 KiB of
	// text. A shared commit has the distinct messages of its mutations, one after another.
	Message string
	// IfCommit makes the write fail with [ErrPrecondition] unless it names
	// the branch's head at the moment that it would be published.
	IfCommit string
	// IdempotencyKey makes a repeat of the same write, by the same actor on the
	// same branch, do nothing and return the first one's result. A key is
	// remembered until a cleanup finds it more than seven days old. A write with
	// a key makes a commit even if it changes nothing.
	IdempotencyKey string
	// MemoryLimit bounds what a mutation holds to match and to return rows, as
	// [QueryOptions.MemoryLimit] does for a read. Other writes stream, and ignore it.
	MemoryLimit int64
	// ShareCommit lets a mutation share its commit with those of the same actor and
	// branch that wait on this handle and allow it too, which is many times faster when
	// many write at once. Each still succeeds or fails by itself, sees those before it,
	// and returns only when the commit is durable. It has no effect with IfCommit, or
	// on other kinds of write.
	ShareCommit bool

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
	return exec.Write{Branch: o.Branch, Actor: o.Actor, Message: o.Message, IfCommit: o.IfCommit, IdempotencyKey: o.IdempotencyKey, MemoryLimit: o.MemoryLimit, ShareCommit: o.ShareCommit}
}

// MutateResult is what a mutation did.
type MutateResult struct {
	Written
	// Name is that of the query.
	Name string
	// Nodes and Edges count what its statements applied to, with the edges that
	// deleted nodes took with them.
	Nodes, Edges int64

	// These two are in forms that leave the result comparable.
	warnings warnings
	rows     *Rows
}

// Rows returns the rows of the mutation's return clause, or nil if it has none.
// They are in memory, and each call starts at the first. Their [Rows.Snapshot]
// shows the write, and perhaps later ones.
func (r MutateResult) Rows() *Rows { return r.rows }

// Warnings returns what the mutation did that its author may not have meant, such
// as cutting digits from a time.
func (r MutateResult) Warnings() []string { return r.warnings.list() }

// warnings is some sentences, each ended by a zero byte.
type warnings string

func warningsOf(list []string) (w warnings) {
	for _, text := range list {
		w += warnings(strings.ReplaceAll(text, "\x00", `\0`) + "\x00")
	}
	return w
}

func (w warnings) list() []string {
	if w == "" {
		return nil
	}
	return strings.Split(string(w[:len(w)-1]), "\x00")
}

func (g *Graph) mutateResult(done exec.Mutated) MutateResult {
	r := MutateResult{Written: Written(done.Written), Name: done.Name, Nodes: done.Nodes, Edges: done.Edges, warnings: warningsOf(done.Warnings)}
	if returned := done.Returned(); returned != nil {
		r.rows = &Rows{s: &Snapshot{g: g, s: done.Snapshot}, result: returned}
	}
	return r
}

// Mutate runs a query's statements as one commit.
func (g *Graph) Mutate(ctx context.Context, q Query, opts *WriteOptions) (MutateResult, error) {
	if err := g.writable(); err != nil {
		return MutateResult{}, err
	}
	done, err := g.engine.Mutate(ctx, orZero(opts).write(), exec.Statement(q))
	return g.mutateResult(done), public(err)
}

// MutateAll runs mutations in order as one commit, and returns the result of each.
// Each sees the writes of those before it, constraints judge only the final state,
// and if one fails nothing is written.
func (g *Graph) MutateAll(ctx context.Context, list []Query, opts *WriteOptions) ([]MutateResult, error) {
	if err := g.writable(); err != nil {
		return nil, err
	}
	done, err := g.engine.MutateAll(ctx, orZero(opts).write(), convert(list, func(q Query) exec.Statement { return exec.Statement(q) }))
	return convert(done, g.mutateResult), public(err)
}
