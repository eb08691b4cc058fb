package objstore

import (
	"context"
	"errors"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/storage/batch"
	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
)

var _ batch.Writer = (*local)(nil)

// WriteBatch implements [batch.Writer].
func (l *local) WriteBatch(ctx context.Context, files []*batch.File) error {
	temps := make([]*temporary, 0, len(files))
	for _, f := range files {
		t, err := l.newFile(ctx, f.Key, f.Role == batch.Unlisted)
		if err == nil {
			temps = append(temps, t)
			_, err = t.file.Write(f.Data)
		}
		if err != nil {
			for i, t := range temps {
				t.discard()
				l.prune(files[i].Key)
			}
			return err
		}
	}
	for _, t := range temps {
		vfs.WriteBack(t.file)
	}
	failures := make([]error, len(files))
	finish := func(i int) {
		if t := temps[i]; files[i].Role != batch.Deferred {
			failures[i] = t.publish(replace)
		} else if failures[i] = t.close(true); failures[i] == nil {
			files[i].Draft = draft{t, files[i].Key}
		}
	}
	var syncs sync.WaitGroup
	for i := 1; i < len(files); i++ {
		syncs.Go(func() { finish(i) })
	}
	if len(files) > 0 {
		finish(0)
	}
	syncs.Wait()
	err := errors.Join(failures...)
	for i := 0; i < len(files) && err != nil; i++ {
		files[i].Discard()
	}
	return err
}

// draft is a temporary file that is synced and closed.
type draft struct {
	*temporary
	key string
}

func (d draft) Create() error { return d.rename(exclusive) }

func (d draft) Discard() {
	_ = d.store.fs.Remove(d.name) // cleanup gets what this misses
	d.store.prune(d.key)
}
