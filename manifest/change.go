package manifest

import (
	"fmt"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Change is one publish and the conditions under which it is right. A sidecar
// stores it, so that whoever finishes a write does so under the writer's checks.
type Change struct {
	// Commit is the ID of the commit to record. Without one the change is
	// bookkeeping: it must leave every table's content as it is.
	Commit   string              `json:"commit,omitempty"`
	Actor    string              `json:"actor,omitempty"`
	Message  string              `json:"message,omitempty"`
	Rewrites commitgraph.Rewrite `json:"rewrites,omitempty"`
	// Merged is the second parent of a merge, and Ancestors are it and those of
	// its ancestors that the branch does not know yet.
	Merged    string               `json:"merged,omitempty"`
	Ancestors []commitgraph.Commit `json:"ancestors,omitempty"`

	// Pairs are the rows for the edges that the commit, or a merge that it brings in, has paired.
	Pairs []PairBlock `json:"pairs,omitempty"`

	Pins []Pin    `json:"pins,omitempty"`
	Drop []string `json:"drop,omitempty"` // keys of tables
	// Schema is the hash of the stored schema that holds from now on.
	Schema string `json:"schema"`
	// IDs is the hash of the stored IDs of that schema, if the change gives it others.
	IDs string `json:"ids,omitempty"`
	// Key is the hash of the write's idempotency key.
	Key string `json:"key,omitempty"`
	// Keys are those of the requests that share the commit.
	Keys []string `json:"keys,omitempty"`
	// Swept raises the time before which unpublished files may have been removed.
	Swept int64 `json:"swept,omitempty"`
	// closes is set by [Manifest.CloseBranch], which needs no sidecar.
	closes bool
	// stamp, if set, is the format version from now on. It needs no sidecar either.
	stamp int

	Expect Expect `json:"expect"`
}

// Expect is what must still be true when a change is published.
type Expect struct {
	Incarnation string `json:"incarnation,omitempty"`
	// Version is that of the snapshot that the write was worked out on.
	Version uint64 `json:"version"`
	// Schema is the hash of that snapshot's schema.
	Schema string `json:"schema"`
	// Head, if set, must still be the head commit.
	Head string `json:"head,omitempty"`
	// Tables must be at these pins: the write changed or read them.
	Tables []Pin `json:"tables,omitempty"`
	// IDs must have lost no row since these pins: the write only found IDs in them.
	IDs []Pin `json:"ids,omitempty"`
	// Started is when the write made its first file, in Unix microseconds.
	Started int64 `json:"started"`
	// Absent commits must not be in the history. Checking reads all of it.
	Absent []string `json:"absent,omitempty"`
}

// check returns a [*ConflictError] if the change's conditions do not hold of a
// snapshot whose schema has the given hash. It leaves out Expect.Absent.
func (c *Change) check(s *Snapshot, schema string) error {
	want := &c.Expect
	switch {
	case want.Incarnation != s.Incarnation():
		return remade(s.Branch())
	case s.state.Closed && c.altersContent():
		return closed(s.Branch())
	case want.Started < s.state.Swept:
		return fault.New(fault.Conflict, "the write has run so long that cleanup may have removed its files: run it again")
	case want.Schema != schema || s.state.SchemaSince > want.Version:
		return &ConflictError{Reason: "the schema changed"}
	}
	for _, pin := range want.Tables {
		if now, _ := s.Pin(pin.Key); !now.Same(pin) {
			return &ConflictError{Table: pin.Key, Expected: pin.Version, Actual: now.Version}
		}
	}
	for _, pin := range want.IDs {
		if now, found := s.Pin(pin.Key); !found || !now.Same(pin) && (now.Shrunk > pin.Version || now.Version <= pin.Version) {
			return &ConflictError{Table: pin.Key, Expected: pin.Version, Actual: now.Version}
		}
	}
	if want.Head != "" && want.Head != s.Head().ID {
		return &ConflictError{Reason: fmt.Sprintf("the head of branch %s moved from %s to %s", BranchName(s.Branch()), want.Head, s.Head().ID)}
	}
	usedSince := func(use keyUse) bool { return use.Version > want.Version && slices.Contains(c.keys(), use.Key) }
	if len(c.keys()) > 0 && (s.state.KeysAfter > want.Version || slices.ContainsFunc(s.state.Keys, usedSince)) {
		return &ConflictError{Reason: "a write with the same idempotency key may have been published"}
	}
	return nil
}

func (c *Change) keys() []string {
	if c.Key == "" {
		return c.Keys
	}
	return append(slices.Clip(c.Keys), c.Key)
}

// record returns what the row of the change's commit says of the schema.
func (c *Change) record() schemaRecord {
	if c.IDs == "" {
		return schemaRecord{Schema: c.Schema}
	}
	return schemaRecord{c.Schema, c.IDs, c.Expect.Schema}
}

// altersContent is false of bookkeeping and of empty commits, which recovery and
// cleanup must be able to publish on any branch.
func (c *Change) altersContent() bool {
	return c.Commit != "" && (len(c.Pins) > 0 || len(c.Drop) > 0 || c.Merged != "" || c.IDs != "")
}

// surelyAbsent reports whether the snapshot shows, without its history being
// read, that the change is not in it: pins never move back.
func (c *Change) surelyAbsent(s *Snapshot) bool {
	if s.Version() == c.Expect.Version || c.Expect.Head == s.Head().ID {
		return true
	}
	return slices.ContainsFunc(c.Pins, func(pin Pin) bool {
		now, found := s.Pin(pin.Key)
		return found && (now.Version < pin.Version || now.Version == pin.Version && now.Op != pin.Op)
	})
}

// apply returns the state that follows from publishing the change as a version of a branch.
func (c *Change) apply(before state, branch string, version uint64, now int64) state {
	next := before
	next.Pins = slices.DeleteFunc(slices.Clone(before.Pins), func(pin Pin) bool { return slices.Contains(c.Drop, pin.Key) })
	for _, pin := range c.Pins {
		next.setPin(pin)
	}
	next.Schema, next.Swept = c.Schema, max(before.Swept, c.Swept)
	next.Closed = before.Closed || c.closes
	if c.Schema != c.Expect.Schema || c.IDs != "" {
		next.SchemaSince, next.IDs = version, c.IDs
	}
	for _, key := range c.keys() {
		next.Keys = append(slices.Clip(next.Keys), keyUse{key, version})
		if len(next.Keys) > recentKeys {
			next.KeysAfter, next.Keys = next.Keys[0].Version, next.Keys[1:]
		}
	}
	if c.Commit != "" {
		// A commit is later than its parents, whatever the clocks say.
		now = max(now, before.Head.CreatedAt+1)
		for _, ancestor := range c.Ancestors {
			now = max(now, ancestor.CreatedAt+1)
		}
		next.Head = commitgraph.Commit{
			ID: c.Commit, Branch: branch, Version: version, Parent: before.Head.ID, Merged: c.Merged, Actor: c.Actor, Message: c.Message, CreatedAt: now,
			Rewrites: c.Rewrites,
		}
	}
	return next
}
