package objstore

import (
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/objkey"
)

// RemoveUnfinished frees the space held by writers that died: it removes the
// hidden files of a local store that were last written before the given time,
// and describes them. A writer that was only slow then fails; no object is
// touched. For other stores it does nothing: S3 has lifecycle rules for this.
func RemoveUnfinished(ctx context.Context, store Store, before time.Time) ([]Info, error) {
	l, ok := store.(*local)
	if !ok {
		return nil, nil
	}
	var found []Info
	err := l.walk(ctx, "", func(info Info) bool {
		if objkey.IsTemporary(info.Key) && info.ModTime.Before(before) {
			found = append(found, info)
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	for i, info := range found {
		if err := l.unlink(info.Key); err != nil {
			return found[:i], err
		}
		l.prune(info.Key)
	}
	return found, nil
}
