package dataset

import (
	"context"
	"maps"

	"github.com/google/uuid"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// Restate writes d's content as a given version of a branch, which is d's own or
// descends from it, without reading any version there. It is for repairs. With
// replace it writes over a manifest that is damaged; without, it fails with
// [ErrExist] if the number is taken.
func (d *Dataset) Restate(ctx context.Context, branch string, version uint64, properties map[string]string, replace bool) (*Dataset, error) {
	h, err := d.home.at(branch)
	s := d.state
	if err == nil && h != d.home {
		s, err = d.moveTo(h)
	}
	if err != nil {
		return nil, err
	}
	s.version = version
	sealed, err := s.sealFile(&lancepb.Transaction{
		Uuid: uuid.NewString(), ReadVersion: version - 1, Properties: maps.Clone(properties),
		Operation: &lancepb.Transaction_Restore_{Restore: &lancepb.Transaction_Restore{Version: d.version}},
	})
	if err == nil && replace {
		err = h.store.Put(ctx, sealed.file.Key, sealed.file.Data)
	} else if err == nil {
		err = sealed.publish(ctx)
	}
	return sealed.d, err
}

// RecordGaps writes the floor and the hint of d's branch anew, from a listing of
// its versions. It is for a branch that was copied, or whose floor is damaged.
func (d *Dataset) RecordGaps(ctx context.Context) error {
	present, h, err := d.home.versions(ctx)
	if err != nil || len(present) == 0 {
		return err
	}
	first := len(present) - 1
	for first > 0 && present[first-1] == present[first]-1 {
		first--
	}
	if floor, err := h.readMarker(ctx, floorFile); err != nil || floor < present[first]-1 {
		if err := h.writeMarker(ctx, floorFile, present[first]-1); err != nil {
			return err
		}
	}
	if hint, sealed, err := h.readSealedMarker(ctx, hintFile); err != nil || hint == present[len(present)-1] || sealed && hint > present[len(present)-1] {
		return err
	}
	return h.writeMarker(ctx, hintFile, present[len(present)-1])
}
