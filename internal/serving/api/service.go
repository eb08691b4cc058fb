// Package api is the one path of the data verbs: their requests and answers as
// JSON, their errors, and the [Service] that carries them out. [Local] is that
// service over a graph; the server exposes a Service and its client is one. The
// command line prints from these types alone, so its output does not depend on
// where the graph is.
//
// Every field of the Rust implementation 0.8.0 is here under its name, null
// where that gives null. What is added is left out of the JSON when it is empty.
package api

import (
	"context"
	"io"
	"iter"

	"github.com/omnigraph-go/omnigraph"
)

// Service is one graph as one actor sees it. An empty branch name means main.
// [ErrorOf] gives the wire form of any of its errors.
type Service interface {
	Query(ctx context.Context, req QueryRequest) (*Result, error)
	Mutate(ctx context.Context, req MutateRequest) (MutateOutput, error)
	Load(ctx context.Context, req LoadRequest) (LoadOutput, error)
	// Export writes nothing to w before it has checked the request.
	Export(ctx context.Context, w io.Writer, req ExportRequest) error

	Snapshot(ctx context.Context, at At) (SnapshotOutput, error)
	Schema(ctx context.Context, at At) (SchemaOutput, error)
	PlanSchema(ctx context.Context, req SchemaApplyRequest) (SchemaPlanOutput, error)
	ApplySchema(ctx context.Context, req SchemaApplyRequest) (SchemaApplyOutput, error)

	CreateBranch(ctx context.Context, req BranchCreateRequest) (BranchCreateOutput, error)
	Branches(ctx context.Context) (BranchListOutput, error)
	BranchHeads(ctx context.Context, req BranchHeadsRequest) (BranchListOutput, error)
	DeleteBranch(ctx context.Context, name string) (BranchDeleteOutput, error)
	Merge(ctx context.Context, req MergeRequest) (MergeOutput, error)
	Pick(ctx context.Context, req PickRequest) (PickOutput, error)

	CreateTag(ctx context.Context, req TagCreateRequest) (Tag, error)
	Tags(ctx context.Context) (TagListOutput, error)
	DeleteTag(ctx context.Context, name string) (TagDeleteOutput, error)

	Commits(ctx context.Context, req CommitListRequest) (CommitListOutput, error)
	Commit(ctx context.Context, id string) (Commit, error)
	// CommitChanges yields what a commit changed in its first parent.
	CommitChanges(ctx context.Context, id string, filter ChangeFilter) iter.Seq2[Change, error]
	Diff(ctx context.Context, req DiffRequest) iter.Seq2[Change, error]
	DiffStat(ctx context.Context, req DiffRequest) (DiffStatOutput, error)
	Poll(ctx context.Context, req PollRequest) (PollOutput, error)

	Entity(ctx context.Context, req EntityRequest) (EntityOutput, error)
	Blame(ctx context.Context, req EntityRequest) (BlameOutput, error)
	StatBlob(ctx context.Context, req BlobRequest) (BlobOutput, error)
	// ReadBlob writes the requested range to w, and nothing if it is refused.
	ReadBlob(ctx context.Context, w io.Writer, req BlobRequest) error
}

// At names a state of the graph. The zero value is the head of main.
type At struct {
	Branch string `json:"branch,omitempty"`
	// Snapshot names a commit. With Branch, it must be in that branch's log.
	Snapshot string `json:"snapshot,omitempty"`
	// Version is a past manifest version of Branch.
	Version uint64 `json:"version,omitempty"`
}

// Graph returns the same state in the library's terms.
func (at At) Graph() omnigraph.At {
	return omnigraph.At{Branch: at.Branch, Commit: at.Snapshot, Version: at.Version}
}

// Conditions are what a mutation, a load and a merge all take. Only the message
// travels in a request's body, and the rest beside it. See [omnigraph.WriteOptions].
type Conditions struct {
	IfCommit       string `json:"-"`
	IdempotencyKey string `json:"-"`
	Message        string `json:"message,omitempty"`
}

// Written is what a mutation, a load and a merge all answer.
type Written struct {
	Actor *string `json:"actor_id"`
	// Commit is empty if the write made none.
	Commit string `json:"graph_commit_id,omitempty"`
	// Replayed marks the answer of an earlier write with the same idempotency key.
	Replayed bool `json:"replayed,omitempty"`
}

// Local is the [Service] of a graph at hand. It is cheap to copy, so that a
// server can make one for each request.
type Local struct {
	Graph *omnigraph.Graph
	// URI is what answers call the graph.
	URI   string
	Actor string
	// CheckSchema, if set, may refuse the schema that a merge, a revert, a cherry-pick or a restore would give a branch.
	CheckSchema func(ctx context.Context, branch, source string) error
}

var _ Service = Local{}

func (l Local) writeOptions(branch string, c Conditions) omnigraph.WriteOptions {
	return omnigraph.WriteOptions{Branch: branch, Actor: l.Actor, Message: c.Message, IfCommit: c.IfCommit, IdempotencyKey: c.IdempotencyKey}
}

func (l Local) written(w omnigraph.Written) Written {
	return Written{nullable(l.Actor), w.Commit, w.Replayed}
}

func nullable(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

// lineage is a branch's name as storage has it: null for main.
func lineage(branch string) *string {
	if branch == omnigraph.Main {
		return nil
	}
	return nullable(branch)
}

// Failed is the sequence that holds only an error.
func Failed[T any](err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		yield(zero, err)
	}
}
