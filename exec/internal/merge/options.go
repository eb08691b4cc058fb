package merge

import (
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/manifest"
)

// Outcome is how the two heads were related.
type Outcome string

// The outcomes. A fast-forward also makes a commit with two parents, as each
// branch has a lineage of its own.
const (
	UpToDate    Outcome = "already_up_to_date"
	FastForward Outcome = "fast_forward"
	Merged      Outcome = "merged"
)

// Side names one of the two branches.
type Side string

// The sides.
const (
	Ours   Side = "ours"   // the target
	Theirs Side = "theirs" // the source
)

// Options describes a merge.
type Options struct {
	Source string // empty for main
	// Prefer, if set, settles conflicts between rows. Constraints still judge the result.
	Prefer Side
	// ByProperty combines changes to different properties of one row.
	ByProperty bool
	// Choices settle single conflicts, before Prefer does.
	Choices []Choice
	// IfSourceCommit, if set, must be the source's head.
	IfSourceCommit string
	// CheckSchema, if set, may refuse a merged schema that is not the target's.
	CheckSchema func(source string) error
	// Embedder computes the vectors that a schema change makes void. It may be nil.
	Embedder embedding.Embedder
	DryRun   bool
}

// Result is what a merge did to the target.
type Result struct {
	Outcome Outcome `json:"outcome"`
	Base    string  `json:"base"`   // the common ancestor
	Source  string  `json:"source"` // the source's head
	Counts
	SchemaChanged bool `json:"schema_changed,omitempty"`
}

// Counts says how many nodes and edges of the target have changed, leaving out those
// that a change of its schema alone drops, fills in or gives new IDs.
type Counts struct {
	Inserted int64 `json:"inserted"`
	Updated  int64 `json:"updated"`
	Deleted  int64 `json:"deleted"`
}

// inputs are the snapshots of a three-way operation. Target is the one that the
// attempt works on.
type inputs struct {
	Base, Source, Target *manifest.Snapshot

	// merging says that Base is a common ancestor, so that equal edges which both
	// sides have added are paired.
	merging bool
	pairs   *manifest.Pairs // that any of the three knows
	choices choices
}
