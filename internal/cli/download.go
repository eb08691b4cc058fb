package cli

import (
	"context"

	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	_ "github.com/omnigraph-go/omnigraph/localembed" // OMNIGRAPH_EMBED_PROVIDER=local
)

// showDownloads returns a context in which the download of an embedding model is announced and has a bar.
func (a *app) showDownloads(ctx context.Context) context.Context {
	return embedding.WithDownloads(ctx, func(model string) (embedding.Progress, func()) {
		var bar *progress.Bar
		announced := a.scope.quiet
		return func(file string, done, total int64) {
			if !announced {
				announced = true
				a.bar.Load().Note(a.streams.Err, "downloading the embedding model "+model+", which is kept for later runs")
				if bar = a.bar.Load().Cover(progress.Bytes); bar == nil {
					bar = a.progressBar(file, progress.Bytes, total)
				}
			}
			bar.Set(file, done)
			bar.SetTotal(total)
		}, func() { bar.Stop() }
	})
}
