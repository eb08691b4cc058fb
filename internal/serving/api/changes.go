package api

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph"
)

// The values of [Change.Op].
const (
	Insert = "insert"
	Update = "update"
	Delete = "delete"
	// SchemaOp is a change to the schema, which only a filter with Schema lets through.
	SchemaOp = "schema"
)

// Change is the difference in one node or edge.
type Change struct {
	Op     string `json:"op"`
	Table  string `json:"table_key"`
	ID     string `json:"id"`
	Before Record `json:"before"`
	After  Record `json:"after"`
	// Commit and Cursor are set by a poll: the commit that made the change, and
	// the place just after the change.
	Commit string `json:"graph_commit_id,omitempty"`
	Cursor string `json:"cursor,omitempty"`
	// Actor, CreatedAt and Message are those of that commit, as in [Commit].
	Actor     string `json:"actor_id,omitempty"`
	CreatedAt int64  `json:"created_at,omitempty"`
	Message   string `json:"message,omitempty"`
	// Baseline marks a row that the commit did not insert, but holds: a poll from the
	// beginning starts with all rows of the oldest commit that is kept.
	Baseline bool `json:"baseline,omitempty"`
	// Steps and Source, the later schema's text, are set on a change to the schema.
	Steps  []SchemaStep `json:"steps,omitempty"`
	Source string       `json:"schema_source,omitempty"`
}

// inFeed adds what only a poll knows of a change.
func (c Change) inFeed(from omnigraph.Change) Change {
	if from.Cursor != "" {
		c.Commit, c.Cursor, c.Baseline = from.Commit, from.Cursor, from.Baseline
		c.Actor, c.CreatedAt, c.Message = from.Actor, from.Time.UnixMicro(), from.Message
	}
	return c
}

// ChangeFilter keeps the changes that match one item of each list that has any.
type ChangeFilter struct {
	// Kinds has "node" and "edge".
	Kinds []string `json:"kinds,omitempty"`
	// Types has names of types and keys of tables. A renamed type goes by either name.
	Types []string `json:"types,omitempty"`
	Ops   []string `json:"ops,omitempty"`
	// Schema adds the changes to the schema, whatever the lists say.
	Schema bool `json:"schema,omitempty"`
}

func (f ChangeFilter) check() error {
	for _, kind := range f.Kinds {
		if kind != "node" && kind != "edge" {
			return Errorf(Invalid, "%q is not a kind: use node or edge", kind)
		}
	}
	for _, op := range f.Ops {
		if op != Insert && op != Update && op != Delete {
			return Errorf(Invalid, "%q is not an operation: use insert, update or delete", op)
		}
	}
	return nil
}

// admit returns the wire form of a change, if the filter keeps it. It leaves
// the types to the graph, which knows their other names.
func (f ChangeFilter) admit(c omnigraph.Change) (Change, bool) {
	if c.Schema != nil {
		steps, _ := schemaSteps(c.Schema.Steps) // it reads back our own JSON
		return Change{Op: SchemaOp, Before: recordOf(nil), After: recordOf(nil), Steps: steps, Source: c.Schema.Source}.inFeed(c), true
	}
	op := Update
	if c.Before == nil {
		op = Insert
	} else if c.After == nil {
		op = Delete
	}
	kind, _, _ := strings.Cut(c.Table, ":")
	allows := func(list []string, item string) bool { return len(list) == 0 || slices.Contains(list, item) }
	if allows(f.Kinds, kind) && allows(f.Ops, op) {
		return Change{Op: op, Table: c.Table, ID: c.ID, Before: recordOf(c.Before), After: recordOf(c.After)}.inFeed(c), true
	}
	return Change{}, false
}

// DiffRequest asks what differs between two states, each a branch or a commit.
type DiffRequest struct {
	From string `json:"from"`
	To   string `json:"to"`
	// MergeBase starts from the merge base of From and To, and not from From itself.
	MergeBase bool `json:"merge_base,omitempty"`
	ChangeFilter
}

// Diff yields the changes that turn one state into another.
func (l Local) Diff(ctx context.Context, req DiffRequest) iter.Seq2[Change, error] {
	from, to, err := l.Sides(ctx, req)
	if err != nil {
		return Failed[Change](err)
	}
	return func(yield func(Change, error) bool) {
		for c, err := range to.Diff(ctx, from, &omnigraph.DiffOptions{Types: req.Types, Schema: req.Schema}) {
			if err != nil {
				yield(Change{}, err)
				return
			}
			if change, ok := req.admit(c); ok && !yield(change, nil) {
				return
			}
		}
	}
}

// CommitChanges yields what a commit changed in its first parent.
func (l Local) CommitChanges(ctx context.Context, id string, filter ChangeFilter) iter.Seq2[Change, error] {
	c, err := l.Graph.Commit(ctx, id)
	if err != nil {
		return Failed[Change](err)
	}
	// A graph's first commit holds no rows, so it is its own parent here.
	return l.Diff(ctx, DiffRequest{From: cmp.Or(c.Parent, c.ID), To: c.ID, ChangeFilter: filter})
}

// The cursors that need no earlier poll.
const (
	Now       = "now"
	Beginning = "beginning"
)

// The bounds of one page of a poll.
const (
	defaultPageChanges = 1000
	maxPageChanges     = 100_000
	maxPageBytes       = 32 << 20
)

// PollRequest asks for the next changes of a branch.
type PollRequest struct {
	Branch string `json:"branch,omitempty"`
	// Cursor is one that a poll gave, the name of a commit to start after,
	// [Beginning], or [Now], which is also what an empty one means.
	Cursor string `json:"cursor,omitempty"`
	// Limit bounds the page. Zero means 1000, and more than 100,000 means that.
	Limit int `json:"limit,omitempty"`
	ChangeFilter
}

// PollOutput is one page of changes, in the order in which they were made.
type PollOutput struct {
	Branch  string   `json:"branch"`
	Changes []Change `json:"changes"`
	// SchemaChanges has the page's changes to the schema, unless the request has put them among the others.
	SchemaChanges []Change `json:"schema_changes,omitempty"`
	// Cursor resumes after the page. More says that changes wait there already.
	Cursor string `json:"cursor"`
	More   bool   `json:"more"`
}

// Poll returns a page of changes.
func (l Local) Poll(ctx context.Context, req PollRequest) (PollOutput, error) {
	if err := req.check(); err != nil {
		return PollOutput{}, err
	}
	if req.Limit < 0 {
		return PollOutput{}, Errorf(Invalid, "the limit must be above zero, not %d", req.Limit)
	}
	head, err := l.Graph.Snapshot(ctx, omnigraph.At{Branch: req.Branch})
	if err != nil {
		return PollOutput{}, err
	}
	out := PollOutput{Branch: cmp.Or(req.Branch, omnigraph.Main), Changes: []Change{}, Cursor: head.Commit().ID}
	switch req.Cursor {
	case "", Now:
		return out, nil
	case Beginning:
		req.Cursor = ""
	}
	limit, size := min(cmp.Or(req.Limit, defaultPageChanges), maxPageChanges), 0
	last := "" // the cursor of the page's last change
	for c, err := range head.Feed(ctx, req.Cursor, &omnigraph.FeedOptions{Types: req.Types, Schema: true}) {
		// What comes before a gap is delivered, and the next poll meets the gap.
		if last != "" && errors.Is(err, omnigraph.ErrGone) {
			out.Cursor, out.More = last, true
			break
		}
		if err != nil {
			return PollOutput{}, err
		}
		change, ok := req.admit(c)
		if !ok {
			continue
		}
		if len(out.Changes) == limit || size >= maxPageBytes {
			out.Cursor, out.More = last, true
			break
		}
		if last = change.Cursor; change.Op == SchemaOp && !req.Schema {
			out.SchemaChanges = append(out.SchemaChanges, change)
		} else {
			out.Changes = append(out.Changes, change)
		}
		size += len(change.Before) + len(change.After) + len(change.Message) + len(change.Source)
	}
	return out, nil
}
