package manifest

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/commitgraph"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
)

// stateProperty is the transaction property that holds a version's [state].
// Versions do not inherit properties, so a version written by another
// implementation has none and is read from its rows.
const stateProperty = "omnigraph.state"

// These number the JSON of [state]. A reader that meets a number that it does not
// know reads the rows instead.
const (
	wholeState = 1 // it has every pin
	listState  = 2 // it has those that differ from its [pinList]
)

// state is what the manifest's rows add up to, kept beside them so that
// opening a version is one read however long the history.
type state struct {
	Format int                `json:"format"`
	Head   commitgraph.Commit `json:"head"`
	// HeadRows gives the row ID of the graph_head row of the branch that wrote it.
	HeadRows map[string]uint64 `json:"head_rows,omitempty"`
	// Schema is the hash of the schema, or empty if another implementation wrote the version.
	Schema string `json:"schema,omitempty"`
	// IDs is the hash of the IDs of the schema's types and properties, or empty if the writer knew of none.
	IDs string `json:"ids,omitempty"`
	// SchemaSince is the version that last changed the schema, if we know of one.
	SchemaSince uint64   `json:"schema_since,omitempty"`
	Pins        []Pin    `json:"pins"` // by key
	List        *pinList `json:"pin_list,omitempty"`
	// Keys lists every use of an idempotency key in the versions after KeysAfter.
	Keys      []keyUse `json:"keys,omitempty"`
	KeysAfter uint64   `json:"keys_after,omitempty"`
	// Swept is the time, in Unix microseconds, before which cleanup may have
	// removed files that no version referred to.
	Swept int64 `json:"swept,omitempty"`
	// Closed says that the branch is being deleted, and its content is final.
	Closed bool `json:"closed,omitempty"`
	// Marked says that no release has written the branch that does not know of [sharedFence].
	Marked bool `json:"marked,omitempty"`
}

type keyUse struct {
	Key     string `json:"key"`
	Version uint64 `json:"version"`
}

// recentKeys bounds state.Keys. A keyed write that more than this many others
// overtake runs again, and finds any use of its key then.
const recentKeys = 16

// Pin names the version of a table that a snapshot shows.
type Pin struct {
	Key  string `json:"key"`  // "node:Name" or "edge:Name"
	Path string `json:"path"` // the dataset's folder below the graph's root
	// Branch is the Lance branch that holds the version; empty for main.
	Branch  string `json:"branch,omitempty"`
	Version uint64 `json:"version"`
	Rows    int64  `json:"rows"`
	// Op is the operation that wrote the version, if it was one of ours.
	Op string `json:"op,omitempty"`
	// Tag tells apart versions with one number that others wrote.
	Tag string `json:"tag,omitempty"`
	// Shrunk is at least the last version that removed an ID from the table.
	Shrunk uint64 `json:"shrunk,omitempty"`
}

// OpProperty is the transaction property in which each of our table versions
// carries its operation's ID.
const OpProperty = "omnigraph.op"

// PinOf returns the pin of a table version, committed or previewed.
func PinOf(key, path string, d *dataset.Dataset) Pin {
	return Pin{
		Key: key, Path: path, Branch: d.Branch(), Version: d.Version(), Rows: d.NumRows(),
		Op: d.Properties()[OpProperty], Shrunk: d.Version(),
	}
}

// Same reports whether two pins name one version.
func (p Pin) Same(q Pin) bool {
	return p.Path == q.Path && p.Branch == q.Branch && p.Version == q.Version
}

// TablePath returns the folder of the table with a key.
func TablePath(key string) string {
	kind, name, _ := strings.Cut(key, ":")
	return kind + "s/" + shortHash(name)
}

func shortHash(s string) string {
	h := fnv.New64a()
	h.Write([]byte(s))
	return fmt.Sprintf("%016x", h.Sum64())
}

func (s *state) find(key string) (int, bool) {
	return slices.BinarySearchFunc(s.Pins, key, func(p Pin, key string) int { return strings.Compare(p.Key, key) })
}

func (s *state) setPin(pin Pin) {
	if i, found := s.find(pin.Key); found {
		s.Pins[i] = pin
	} else {
		s.Pins = slices.Insert(s.Pins, i, pin)
	}
}

// encode spells out every pin of a closed branch, so that the first release sees that it is closed.
func (s *state) encode() string {
	stored := *s
	if s.List == nil || s.Closed {
		stored.Format, stored.List = wholeState, nil
	} else {
		stored.Format, stored.Pins = listState, s.List.differing(s.Pins)
	}
	return mustJSON(stored)
}

// storedState returns the state that a version carries, if it has one that we know.
func (m *Manifest) storedState(ctx context.Context, d *dataset.Dataset) (s state, ok bool, _ error) {
	text := d.Properties()[stateProperty]
	if text == "" || json.Unmarshal([]byte(text), &s) != nil {
		return s, false, nil //nolint:nilerr // the rows say the same
	}
	if s.Format == listState && s.List != nil {
		err := m.completePins(ctx, d, &s)
		return s, true, err
	}
	return s, s.Format == wholeState, nil
}

// mustJSON encodes one of this package's plain structs, which cannot fail.
func mustJSON(v any) string {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return string(text)
}
