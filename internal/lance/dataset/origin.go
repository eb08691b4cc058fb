package dataset

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// A fold moves rows without changing them, after which two versions no longer share
// the fragments that held them. So a large fold notes in its data file which fragments
// its rows came from, and which those came from in turn. A row that two fragments both
// have from one origin is the same in both, and need not be read to be compared.
//
// The note is the file's global buffer 1, which Lance ignores: originsMark, and then
// a JSON array of [storedOrigin]. It only saves work, so it may leave out any origin.
const (
	originsMark = "omnigraph.origins.1\n"
	// minOriginRows is the fewest rows that are worth noting.
	minOriginRows = 1024
	// The oldest origins are left out beyond maxOrigins, or once the note is larger than
	// both minOriginsBytes and one part in originsShare of the fragments.
	maxOrigins, minOriginsBytes, originsShare = 256, 64 << 10, 32
)

type storedOrigin struct {
	Fragment string `json:"fragment"` // its key
	// Folds counts those that lie between.
	Folds int `json:"folds"`
	// Fields are those whose values have come through. Any other is null in these rows.
	Fields []int32         `json:"fields"`
	Rows   []byte          `json:"rows"` // a Roaring bitmap of row IDs
	rows   *roaring.Bitmap // the same, parsed
}

// Origin is live rows of a fragment that another once held, or that it holds itself.
type Origin struct {
	// Key is the same for two origins if the rows that both have are the same.
	Key string
	// Rows has their row IDs.
	Rows *roaring.Bitmap
	// Columns stands for the fragment in [Dataset.ColumnKey], and is good for nothing else.
	Columns *Fragment
}

// HasOrigins reports whether [Dataset.Origins] may return any for a fragment.
func (d *Dataset) HasOrigins(f *Fragment) bool {
	return d.stable() && d.nextRowID <= math.MaxUint32 && f.Len() >= minOriginRows
}

// Origins returns the origins of a fragment's live rows. The first is the fragment itself, with all of them.
func (d *Dataset) Origins(ctx context.Context, f *Fragment) ([]Origin, error) {
	stored, err := d.origins(ctx, f)
	all := make([]Origin, len(stored))
	for i, o := range stored {
		file := &dataFile{pb: &lancepb.DataFile{Path: o.Fragment, Fields: o.Fields, Columns: o.Fields}}
		all[i] = Origin{fmt.Sprint(o.Fragment, o.Fields), o.rows, &Fragment{files: []*dataFile{file}, rows: addresses(0, 1), key: o.Fragment}}
	}
	return all, err
}

func (d *Dataset) origins(ctx context.Context, f *Fragment) ([]storedOrigin, error) {
	if !d.HasOrigins(f) {
		return nil, nil
	}
	self := storedOrigin{Fragment: f.key, rows: roaring.New()}
	for _, field := range d.columns.fields {
		if file, _ := f.find(field.Id); file != nil {
			self.Fields = append(self.Fields, field.Id)
		}
	}
	slices.Sort(self.Fields)
	live, err := liveStretches(ctx, []*Fragment{f})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(live, byFirstID)
	for _, part := range live {
		self.rows.AddRange(part.first, part.first+uint64(part.n))
	}
	earlier, err := f.readOrigins(ctx)
	for i := range earlier {
		o := &earlier[i]
		o.rows.And(self.rows)
		o.Fields = slices.DeleteFunc(o.Fields, func(id int32) bool { return !slices.Contains(self.Fields, id) })
	}
	return append([]storedOrigin{self}, earlier...), err
}

// readOrigins returns what the fold that made a fragment has noted. A second data
// file may hold newer values, and then the note no longer applies.
func (f *Fragment) readOrigins(ctx context.Context) (all []storedOrigin, _ error) {
	if len(f.files) != 1 || !f.Checksummed() {
		return nil, nil
	}
	note, err := f.home.originsNote(ctx, f.files[0])
	text, noted := bytes.CutPrefix(note, []byte(originsMark))
	if err != nil || !noted {
		return nil, err
	}
	err = json.Unmarshal(text, &all)
	for i := 0; i < len(all) && err == nil; i++ {
		all[i].rows = roaring.New()
		err = all[i].rows.UnmarshalBinary(all[i].Rows)
	}
	if err != nil {
		return nil, damaged("the origins of the rows in %s are damaged: %w", f.home.name(f.files[0].object), err)
	}
	return all, nil
}

func (h *home) originsNote(ctx context.Context, file *dataFile) ([]byte, error) {
	if held := h.held(file); held != nil {
		return held.origins, nil
	}
	r, release, err := h.openFile(ctx, file)
	if err != nil {
		return nil, err
	}
	defer release()
	if r.NumBuffers() < 2 {
		return nil, nil
	}
	return r.Buffer(ctx, 1)
}

// noteOrigins returns the note for a fold of some of tx's fragments, or nil.
func (tx *Tx) noteOrigins(ctx context.Context, sources []*Fragment) ([]byte, error) {
	var all []storedOrigin
	var size int64
	for _, f := range sources {
		origins, err := tx.Preview().origins(ctx, f)
		if err != nil {
			return nil, err
		}
		// No version has a fragment that the transaction both makes and folds.
		if old := tx.base.fragment(f.id); len(origins) > 0 && (old == nil || old.key != f.key) {
			origins = origins[1:]
		}
		all, size = append(all, origins...), size+f.Size()
	}
	all = slices.DeleteFunc(all, func(o storedOrigin) bool { return o.rows.GetCardinality() < minOriginRows })
	slices.SortStableFunc(all, func(a, b storedOrigin) int { return cmp.Compare(a.Folds, b.Folds) })
	room, kept := max(minOriginsBytes, size/originsShare), 0
	for ; kept < min(len(all), maxOrigins) && room > 0; kept++ {
		o := &all[kept]
		o.rows.RunOptimize()
		var err error
		if o.Rows, err = o.rows.ToBytes(); err != nil {
			return nil, err
		}
		o.Folds, room = o.Folds+1, room-int64(len(o.Rows))
	}
	if kept == 0 {
		return nil, nil
	}
	text, err := json.Marshal(all[:kept])
	return append([]byte(originsMark), text...), err
}
