package recovery

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Dir holds the sidecars, ID.json, and the turns of waiting writers.
const Dir = "__recovery"

// Kind is the kind of writer that made a sidecar.
type Kind string

// The kinds, as the reference spells them.
const (
	Mutation      Kind = "Mutation"
	Load          Kind = "Load"
	SchemaApply   Kind = "SchemaApply"
	BranchMerge   Kind = "BranchMerge"
	EnsureIndices Kind = "EnsureIndices"
	Optimize      Kind = "Optimize"
)

const (
	// sidecarVersion numbers the fields that the reference shares.
	sidecarVersion = 2
	// planFormat numbers the fields of [plan].
	planFormat = 1
)

// sidecar is the record of an attempt in flight. It is written once.
type sidecar struct {
	SchemaVersion int            `json:"schema_version"`
	ID            string         `json:"operation_id"`
	StartedAt     string         `json:"started_at"` // Unix microseconds
	Branch        string         `json:"branch,omitempty"`
	Actor         string         `json:"actor_id,omitempty"`
	Kind          Kind           `json:"writer_kind"`
	Tables        []sidecarTable `json:"tables"`
	MergeSource   string         `json:"merge_source_commit_id,omitempty"`
	// Plan is absent from the reference's sidecars, and ignored by it.
	Plan *plan `json:"plan,omitempty"`
}

// sidecarTable is one table version that an attempt means to make.
type sidecarTable struct {
	Key      string `json:"table_key"`
	URI      string `json:"table_path"`
	Branch   string `json:"table_branch,omitempty"`
	Expected uint64 `json:"expected_version"`
	Version  uint64 `json:"post_commit_pin"`
	// Confirmed is the version that a merge by the reference ended on.
	Confirmed uint64 `json:"confirmed_version,omitempty"`
}

// plan is all that is needed to finish an attempt.
type plan struct {
	Format int             `json:"format"`
	Owner  string          `json:"owner"`
	Change manifest.Change `json:"change"`
}

// bookkeeping reports whether the attempt changes no content and records no commit.
func (s *sidecar) bookkeeping() bool { return s.Plan != nil && s.Plan.Change.Commit == "" }

func sidecarKey(id string) string { return Dir + "/" + id + ".json" }

func (s *sidecar) encode() ([]byte, error) {
	text, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	return checksum.SealJSON(text), nil
}

// deleteSidecar needs no sync: one that comes back is settled again, to no effect.
func (c *Coordinator) deleteSidecar(ctx context.Context, s *sidecar) error {
	return c.store.Delete(ctx, sidecarKey(s.ID), objstore.NoSync)
}

// readSidecar returns nil if the sidecar has gone since it was listed.
func (c *Coordinator) readSidecar(ctx context.Context, key string) (*sidecar, error) {
	text, err := c.store.Get(ctx, key)
	if errors.Is(err, objstore.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the recovery sidecar %s: %w", key, err)
	}
	s, err := parseSidecar(text, strings.TrimSuffix(path.Base(key), ".json"))
	if err != nil {
		return nil, fmt.Errorf("the recovery sidecar %s/%s %w", c.store.URI(), key, err)
	}
	return s, nil
}

func parseSidecar(text []byte, id string) (*sidecar, error) {
	var versions struct {
		SchemaVersion int `json:"schema_version"`
		Plan          struct{ Format int }
	}
	_, err := checksum.CheckJSON(text)
	if err == nil && json.Unmarshal(text, &versions) == nil && (versions.SchemaVersion > sidecarVersion || versions.Plan.Format > planFormat) {
		return nil, fault.New(fault.Unsupported, "is from a later release: open the graph read-write with that release, which will settle it")
	}
	var s sidecar
	err = cmp.Or(err, json.Unmarshal(text, &s))
	if err == nil && (s.ID != id || s.Kind == "") {
		err = errors.New("it does not name its operation")
	}
	if err != nil {
		return nil, fault.New(fault.Damaged, "is corrupt (%w). Published data is not affected, and reads still work. "+
			"To write again, move that file out of %s and run `omnigraph repair --confirm`", err, Dir)
	}
	return &s, nil
}

// pending is what one listing of [Dir] shows.
type pending struct {
	sidecars []objstore.Info
	turns    []objstore.Info // oldest first
}

func (c *Coordinator) listPending(ctx context.Context) (p pending, _ error) {
	for info, err := range c.store.List(ctx, Dir) {
		if err != nil {
			return p, fmt.Errorf("look for unfinished writes in %s/%s: %w", c.store.URI(), Dir, err)
		}
		switch path.Ext(info.Key) {
		case ".json":
			p.sidecars = append(p.sidecars, info)
		case turnSuffix:
			p.turns = append(p.turns, info)
		}
	}
	return p, nil
}

// InFlight names the table versions of an attempt that has not been settled.
type InFlight struct {
	ID   string
	Pins []manifest.Pin
	// Merged is the commit that it merges, and Ancestors those that it brings in.
	Merged    string
	Ancestors []commitgraph.Commit
}

// InFlight lists the attempts that have a sidecar. It writes nothing.
func (c *Coordinator) InFlight(ctx context.Context) ([]InFlight, error) {
	p, err := c.listPending(ctx)
	if err != nil {
		return nil, err
	}
	var all []InFlight
	for _, info := range p.sidecars {
		s, err := c.readSidecar(ctx, info.Key)
		if err != nil {
			return nil, err
		}
		if s == nil {
			continue
		}
		attempt := InFlight{ID: s.ID, Merged: s.MergeSource}
		if s.Plan != nil {
			attempt.Ancestors = s.Plan.Change.Ancestors
		}
		for _, t := range s.Tables {
			attempt.Pins = append(attempt.Pins, manifest.Pin{Key: t.Key, Path: manifest.TablePath(t.Key), Branch: t.Branch, Version: t.Version})
		}
		all = append(all, attempt)
	}
	return all, nil
}
