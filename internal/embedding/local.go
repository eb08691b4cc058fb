package embedding

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
)

// The provider that runs a model in the process, and its default model.
const (
	LocalProvider     = "local"
	DefaultLocalModel = "sentence-transformers/all-MiniLM-L6-v2"
)

// OpenLocal loads a model. It is nil unless package localembed is linked, which sets it.
var OpenLocal func(ctx context.Context, model string, progress Progress) (Embedder, error)

// Progress hears how much of one of a model's files has been downloaded.
type Progress = func(file string, done, total int64)

type progressKey struct{}

// WithDownloads returns a context in which the load of a local model calls watch. It then
// reports any download to progress, and calls done when it ends.
func WithDownloads(ctx context.Context, watch func(model string) (progress Progress, done func())) context.Context {
	return context.WithValue(ctx, progressKey{}, watch)
}

// local loads its model when it is first needed, so that other work neither waits for
// that nor fails with it. A call with no texts does only that.
type local struct {
	model   string
	loading chan struct{} // holds a value during a load
	loaded  atomic.Pointer[Embedder]
}

// locals lets the graphs of a process share one copy of each model's weights.
var locals sync.Map

func newLocal(model string) (Embedder, error) {
	if OpenLocal == nil {
		return nil, errors.New(`the local embedding provider is not in this program: import _ "github.com/omnigraph-go/omnigraph/localembed"`)
	}
	model = cmp.Or(model, DefaultLocalModel)
	key := [...]string{model, env("OMNIGRAPH_EMBED_CACHE_DIR")}
	shared, _ := locals.LoadOrStore(key, &local{model: model, loading: make(chan struct{}, 1)})
	return shared.(*local), nil
}

func (l *local) Model() string { return l.model }

func (l *local) Embed(ctx context.Context, texts []string, dim int, role Role) ([][]float32, error) {
	if l.loaded.Load() == nil {
		if err := l.load(ctx); err != nil {
			return nil, err
		}
	}
	return (*l.loaded.Load()).Embed(ctx, texts, dim, role)
}

// load keeps no failure, so the next call tries again.
func (l *local) load(ctx context.Context) error {
	select {
	case l.loading <- struct{}{}:
		defer func() { <-l.loading }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if l.loaded.Load() != nil {
		return nil
	}
	var progress Progress
	if watch, ok := ctx.Value(progressKey{}).(func(string) (Progress, func())); ok {
		var done func()
		progress, done = watch(l.model)
		defer done()
	}
	model, err := OpenLocal(ctx, l.model, progress)
	if err == nil {
		l.loaded.Store(&model)
	}
	return err
}
