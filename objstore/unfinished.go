package objstore

import (
	"context"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
)

var _ objkey.Tidier = (*local)(nil)

// RemoveUnfinished implements [objkey.Tidier].
func (l *local) RemoveUnfinished(ctx context.Context, before time.Time) (removed int, _ error) {
	var found []Info
	err := l.walk(ctx, "", func(info Info) bool {
		if objkey.IsTemporary(info.Key) && info.ModTime.Before(before) {
			found = append(found, info)
		}
		return true
	})
	if err != nil {
		return 0, err
	}
	for i, info := range found {
		if err := l.unlink(info.Key); err != nil {
			return i, err
		}
		l.prune(info.Key)
	}
	return len(found), nil
}
