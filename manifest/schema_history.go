package manifest

import (
	"context"
	"encoding/json"
	"iter"
	"slices"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// schemaRecord is what the row of a commit says of the schema. It is empty for a
// commit by Omnigraph 0.8.0, and has only Schema for one by our first release.
type schemaRecord struct {
	// Schema is the hash of the schema that holds in the commit.
	Schema string `json:"schema,omitempty"`
	// IDs and Before, the hash of the schema that it replaces, are set if the commit changes the schema.
	IDs    string `json:"schema_ids,omitempty"`
	Before string `json:"schema_before,omitempty"`
}

// schemaHistory is the records along one line of commits. Rows and stored schemas
// are never cleaned up, so what follows from it never changes.
type schemaHistory struct {
	records []schemaRecord // oldest first, without repeats
	of      map[string]int // the position of each commit's record
}

type lastSchemaHistory struct{ branch string }

// schemaHistory returns a history that has the snapshot's commits, and perhaps later ones.
func (s *Snapshot) schemaHistory(ctx context.Context) (*schemaHistory, error) {
	if h, _ := cache.Peek[*schemaHistory](s.m.cache, lastSchemaHistory{s.Branch()}); h != nil {
		if _, held := h.of[s.Head().ID]; held {
			return h, nil
		}
	}
	var commits []commitgraph.Commit
	records := map[string]schemaRecord{}
	for r, err := range scanRows(ctx, s.data) {
		if err != nil {
			return nil, err
		}
		if r.kind != commitRow {
			continue
		}
		c, _, err := r.commit()
		var record schemaRecord
		if err == nil {
			err = json.Unmarshal([]byte(r.metadata), &record)
		}
		if err != nil {
			return nil, err
		}
		commits, records[c.ID] = append(commits, c), record
	}
	slices.SortFunc(commits, byVersion)
	h := &schemaHistory{of: make(map[string]int, len(commits))}
	for _, c := range commits {
		if n := len(h.records); n == 0 || h.records[n-1] != records[c.ID] {
			h.records = append(h.records, records[c.ID])
		}
		h.of[c.ID] = len(h.records) - 1
	}
	cache.Put(s.m.cache, lastSchemaHistory{s.Branch()}, h, 128*int64(len(commits)+1))
	return h, nil
}

// split returns the records up to a commit's own, and those after it. A commit that
// the history lacks is from before commits were rows, so all come after it.
func (h *schemaHistory) split(commit string) (upTo, after []schemaRecord) {
	at, held := h.of[commit]
	if !held {
		return nil, h.records
	}
	return h.records[:at+1], h.records[at+1:]
}

// deriveIDs works out the IDs of a snapshot that names none.
func (s *Snapshot) deriveIDs(ctx context.Context, cat *catalog.Catalog) (*migrate.IDs, error) {
	h, err := s.schemaHistory(ctx)
	if err != nil {
		return nil, err
	}
	records, _ := h.split(s.Head().ID)
	for i, r := range slices.Backward(records) {
		if r.IDs != "" {
			records = records[i:]
			break
		}
	}
	schemas, err := s.m.replay(ctx, records)
	if err != nil {
		return nil, err
	}
	var last migrate.Schema
	if n := len(schemas); n > 0 {
		if last = schemas[n-1]; last.Source == cat.Source {
			return last.IDs, nil
		}
	}
	return last.IDs.After(cat), nil
}

// replay returns the schemas that some records name. One whose record has no IDs is
// taken to follow from the one before, as `schema apply` has it.
func (m *Manifest) replay(ctx context.Context, records []schemaRecord) (schemas []migrate.Schema, _ error) {
	var ids *migrate.IDs
	hash, gap := "", false
	for _, r := range records {
		if r.Schema == "" || r.Schema == hash && r.IDs == "" {
			gap = r.Schema == ""
			continue
		}
		cat, err := m.storedSchema(ctx, r.Schema)
		switch {
		case err != nil:
		case r.IDs != "":
			ids, err = m.storedIDs(ctx, r.IDs, cat)
		case gap:
			ids = ids.After(cat)
		case ids == nil:
			ids = migrate.FirstIDs(cat)
		default:
			ids = ids.Next(cat)
		}
		if err != nil {
			return nil, err
		}
		schemas, hash, gap = append(schemas, migrate.Schema{Catalog: cat, IDs: ids}), r.Schema, false
	}
	return schemas, nil
}

// PastSchemas yields the snapshot's schema, and then those that its commits have
// had, newest first. Only for these does it read the history.
func (s *Snapshot) PastSchemas(ctx context.Context) iter.Seq2[migrate.Schema, error] {
	return func(yield func(migrate.Schema, error) bool) {
		if own, err := s.Schema(ctx); !yield(own, err) || err != nil {
			return
		}
		h, err := s.schemaHistory(ctx)
		var schemas []migrate.Schema
		if err == nil {
			records, _ := h.split(s.Head().ID)
			schemas, err = s.m.replay(ctx, records)
		}
		if err != nil {
			yield(migrate.Schema{}, err)
		}
		for _, schema := range slices.Backward(schemas) {
			if !yield(schema, nil) {
				return
			}
		}
	}
}

// laterSchemas returns the hashes of the schemas that commits after the snapshot's
// name, oldest first. They are those of its own branch, if that lives, and then of main.
func (s *Snapshot) laterSchemas(ctx context.Context) (hashes []string, _ error) {
	for _, branch := range slices.Compact([]string{s.Branch(), ""}) {
		head, err := s.m.Known(ctx, branch)
		if err != nil && branch != "" {
			continue
		}
		var h *schemaHistory
		if err == nil {
			h, err = head.schemaHistory(ctx)
		}
		if err != nil {
			return nil, err
		}
		if _, held := h.of[s.Head().ID]; !held && s.stamp >= Stamp {
			continue
		}
		_, after := h.split(s.Head().ID)
		for _, r := range after {
			hashes = append(hashes, r.Before, r.Schema)
		}
	}
	return slices.DeleteFunc(hashes, func(hash string) bool { return hash == "" }), nil
}
