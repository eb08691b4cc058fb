package upkeep

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/manifest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/recovery"
)

// erasure picks table versions that go although commits pin them. Those that heads,
// fork points and merge bases pin stay.
type erasure struct {
	paths map[string]bool
	takes func(version) bool
	// before has the files that the tables had when the erasure began. Those of them
	// that turn out to be orphans go whatever their age.
	before map[string]bool
}

func newErasure(ctx context.Context, m *manifest.Manifest, paths []string, takes func(version) bool) (*erasure, error) {
	e := &erasure{paths: map[string]bool{}, takes: takes, before: map[string]bool{}}
	for _, path := range paths {
		e.paths[path] = true
	}
	objects, err := inventory(ctx, m.Store(), paths...)
	for _, o := range objects {
		e.before[o.Key] = true
	}
	return e, err
}

// run removes the versions, and what else may hold their values. It fails if damage makes it spare any.
func (e *erasure) run(ctx context.Context, c *recovery.Coordinator, dryRun bool) ([]Cleaned, error) {
	// Here the grace applies only to temporary files, which a live writer keeps touching.
	cleaned, err := Cleanup(ctx, c, CleanupOptions{erase: e, Grace: time.Minute, DryRun: dryRun})
	for _, table := range cleaned {
		if table.Spared != "" && e.paths[table.path] {
			return nil, fault.New(fault.Damaged, "%s: %s", table.Key, table.Spared)
		}
	}
	if err != nil || dryRun {
		return cleaned, err
	}
	store := c.Manifest().Store()
	for info, err := range store.List(ctx, asideDir) {
		if parts := strings.SplitN(info.Key, "/", 5); err == nil && len(parts) == 5 && e.paths[parts[2]+"/"+parts[3]] {
			err = store.Delete(ctx, info.Key)
		}
		if err != nil {
			return nil, err
		}
	}
	return cleaned, scrubReceipts(ctx, store)
}

// scrubReceipts takes out of the receipts of idempotency keys the rows that their
// writes returned, since nothing says which types those came from. A repeated
// write is still not made twice, and warns that its rows are gone.
func scrubReceipts(ctx context.Context, store objstore.Store) error {
	var keys []string
	for info, err := range store.List(ctx, recovery.KeysDir) {
		if err != nil {
			return err
		}
		keys = append(keys, info.Key)
	}
	return each(keys, func(key string) error {
		text, err := store.Get(ctx, key)
		if errors.Is(err, objstore.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		var receipt map[string]any
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		if _, err := checksum.CheckJSON(text); err != nil || decoder.Decode(&receipt) != nil {
			return fault.New(fault.Damaged, "the receipt %s/%s is damaged: `omnigraph repair --confirm --discard` sets it aside", store.URI(), key)
		}
		results, isList := receipt["result"].([]any)
		if !isList {
			results = []any{receipt["result"]}
		}
		scrubbed := false
		for _, result := range results {
			members, _ := result.(map[string]any)
			if _, hasRows := members["rows"].(string); hasRows {
				delete(members, "rows")
				members["warnings"], scrubbed = []string{"the rows that this write returned have since been erased"}, true
			}
		}
		if delete(receipt, "crc32c"); !scrubbed {
			return nil
		}
		if text, err = json.Marshal(receipt); err != nil {
			return err
		}
		return store.Put(ctx, key, checksum.SealJSON(text))
	})
}

// erasuresDir holds a [pendingErasure] for each hard drop that is not finished, as COMMIT.json.
const erasuresDir = "__erasures"

// pendingErasure is written before the commit that drops, and counts only if that is published.
type pendingErasure struct {
	Commit string `json:"commit"`
	// Schema is the hash of the schema that the commit replaces.
	Schema string `json:"schema"`
	// Tables has, by folder, the last version that holds what is dropped.
	Tables map[string]uint64 `json:"tables"`
}

func (p pendingErasure) takes(v version) bool { return v.branch == "" && v.number <= p.Tables[v.path] }

// PlanErasure records that, once an attempt is published, the past versions of some tables must go.
func PlanErasure(ctx context.Context, a *recovery.Attempt, keys []string) (err error) {
	p := pendingErasure{Commit: a.ID(), Tables: map[string]uint64{}}
	if p.Schema, err = a.Base.SchemaHash(ctx); err != nil || len(keys) == 0 {
		return err
	}
	for _, key := range keys {
		p.Tables[manifest.TablePath(key)] = math.MaxInt64
		if pin, pinned := a.Base.Pin(key); pinned {
			p.Tables[pin.Path] = pin.Version
		}
	}
	if err := checkTags(ctx, a.Base.Manifest(), p.holds); err != nil {
		return err
	}
	text, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return a.Base.Manifest().Store().Put(ctx, erasuresDir+"/"+p.Commit+".json", checksum.SealJSON(text))
}

// FinishErasures carries out the erasures whose commits are published.
func FinishErasures(ctx context.Context, c *recovery.Coordinator) error {
	store := c.Manifest().Store()
	for info, err := range store.List(ctx, erasuresDir) {
		if err == nil {
			err = finishErasure(ctx, c, info.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func finishErasure(ctx context.Context, c *recovery.Coordinator, key string) error {
	m := c.Manifest()
	text, err := m.Store().Get(ctx, key)
	if errors.Is(err, objstore.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var p pendingErasure
	if _, err := checksum.CheckJSON(text); err != nil || json.Unmarshal(text, &p) != nil {
		return fault.New(fault.Damaged, "%s/%s is damaged: remove it, and run `omnigraph purge` for each type that lost a property", m.Store().URI(), key)
	}
	head, err := m.Head(ctx, "")
	if err != nil {
		return err
	}
	_, published, err := head.Find(ctx, p.Commit)
	if err != nil {
		return err
	}
	// Under its old schema the commit may be in flight. Under another it can never be published.
	if schema, err := head.SchemaHash(ctx); err != nil || !published && schema == p.Schema {
		return err
	}
	if published {
		e, err := newErasure(ctx, m, slices.Collect(maps.Keys(p.Tables)), p.takes)
		if err == nil {
			_, err = e.run(ctx, c, false)
		}
		if err != nil {
			return fmt.Errorf("erase what commit %s dropped: %w", p.Commit, err)
		}
	}
	return m.Store().Delete(ctx, key)
}
