package manifest

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/zeebo/xxh3"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// A graph of many tables does not repeat all its pins in every version. They are
// written now and then as a pin list, and the state has only those that differ.
//
// The list is stored as an index segment of __manifest, so it is inherited,
// forked and cleaned up like any other file of a version, by any release. Like an
// index it is derived: if it cannot be read, the rows give the pins.
const (
	pinListName = "omnigraph_pins"
	pinListType = "/omnigraph.manifest.Pins"
	pinListFile = "pins.json"
	// maxInlinePins is the most tables that a graph can have and need no list.
	maxInlinePins = 16
)

// pinList is a state's reference to a list.
type pinList struct {
	Segment string `json:"segment"`
	Sum     uint64 `json:"sum"` // XXH3 of the file
	// Repeats counts the pins that states have held, since the list was written,
	// although their own commits did not move them.
	Repeats int `json:"repeats"`

	pins []Pin // by key
}

// differing returns the pins that the list lacks.
func (l *pinList) differing(pins []Pin) []Pin {
	listed := state{Pins: l.pins}
	return slices.DeleteFunc(slices.Clone(pins), func(pin Pin) bool {
		i, found := listed.find(pin.Key)
		return found && l.pins[i] == pin
	})
}

// keepPinList gives the state that follows a change its list. It writes a new one
// once the repeats have cost as much as that does.
func (m *Manifest) keepPinList(ctx context.Context, tx *dataset.Tx, next *state, change *Change) error {
	if len(next.Pins) <= maxInlinePins {
		next.List = nil
		return nil
	}
	if next.List != nil && len(change.Drop) == 0 {
		list := *next.List
		list.Repeats += max(len(list.differing(next.Pins))-len(change.Pins), 0)
		if next.List = &list; list.Repeats < len(next.Pins)+4*maxInlinePins {
			return nil
		}
	}
	for _, old := range tx.Preview().Indexes() {
		if old.TypeURL == pinListType {
			tx.RemoveIndex(old.ID)
		}
	}
	text := []byte(mustJSON(next.Pins))
	id, dir := tx.NewIndex()
	next.List = &pinList{Segment: id, Sum: xxh3.Hash(text), pins: next.Pins}
	// Lance passes over an index of unknown type only if it names two columns.
	err := tx.AddIndex(dataset.Index{
		ID: id, Name: pinListName, Columns: []string{"object_id", "object_id"}, TypeURL: pinListType, Version: 1,
		Fragments: roaring.New(), Files: []dataset.IndexFile{{Name: pinListFile, Size: int64(len(text))}},
	})
	if err != nil {
		return err
	}
	cache.Put(m.cache, pinListKey{id}, next.Pins, 2*int64(len(text)))
	return m.store.Put(ctx, dir+"/"+pinListFile, text)
}

type pinListKey struct{ segment string }

var errNoPinList = errors.New("the pin list is missing or damaged")

// completePins adds to a stored state the pins that it leaves to its list.
func (m *Manifest) completePins(ctx context.Context, d *dataset.Dataset, st *state) error {
	listed, err := cache.Get(ctx, m.cache, pinListKey{st.List.Segment}, func() ([]Pin, int64, error) { return m.readPinList(ctx, d, st.List) })
	st.List.pins = listed
	if errors.Is(err, errNoPinList) {
		var fromRows state
		fromRows, err = stateFromRows(ctx, d)
		st.List, listed = nil, fromRows.Pins
	}
	differing := st.Pins
	st.Pins = slices.Clone(listed)
	for _, pin := range differing {
		st.setPin(pin)
	}
	return err
}

func (m *Manifest) readPinList(ctx context.Context, d *dataset.Dataset, list *pinList) (pins []Pin, size int64, _ error) {
	for _, ix := range d.Indexes() {
		if ix.ID != list.Segment || ix.Dir == "" {
			continue
		}
		text, err := m.store.Get(ctx, ix.Dir+"/"+pinListFile)
		if err != nil && !errors.Is(err, objstore.ErrNotExist) {
			return nil, 0, err
		}
		if err == nil && xxh3.Hash(text) == list.Sum && json.Unmarshal(text, &pins) == nil {
			return pins, 2 * int64(len(text)), nil
		}
	}
	return nil, 0, errNoPinList
}
