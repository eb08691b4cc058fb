package manifest

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
)

// WatchedHead is [Manifest.Head] for reads. Where the store can tell that nothing
// has changed since the last call, it asks no more. It may miss a version whose
// writer is still creating it, so no write may rest on its answer.
func (m *Manifest) WatchedHead(ctx context.Context, branch string) (*Snapshot, error) {
	last, _ := cache.Peek[*Snapshot](m.cache, lastHead{branch})
	if last == nil {
		return m.Head(ctx, branch)
	}
	if stillHead := last.stillHead.Load(); stillHead != nil && (*stillHead)() {
		return last, ctx.Err()
	}
	unchanged := m.watch(last)
	s, err := m.Head(ctx, branch)
	if err == nil && unchanged != nil {
		s.stillHead.Store(&unchanged)
	}
	return s, err
}

// watchAfter keeps a one-shot command from watching, which slows a process's exit.
const watchAfter = 16

// watch starts to watch all that [Manifest.Head] reads of a snapshot's branch. It
// returns nil if the store cannot, or if it would not pay.
func (m *Manifest) watch(s *Snapshot) (unchanged func() bool) {
	store, ok := m.store.(interface{ Watch(...string) func() bool })
	if !ok || m.asked.Add(1) < watchAfter {
		return nil
	}
	return store.Watch(append(s.data.HeadFolders(), fenceDir(s.Branch()))...)
}
