// Package localembed runs a sentence-transformers model in the process, in pure Go, so
// that a graph can be searched by meaning with no embedding service.
//
// It runs BERT models with a WordPiece tokenizer and weights in a model.safetensors,
// and refuses any other by name. A text is cut to the length that the model was made
// for. A model's prompts, and the prefixes of the E5 family, are put before the texts.
//
// Importing this package also lets [omnigraph.EmbedderFromEnv] serve
// OMNIGRAPH_EMBED_PROVIDER=local. A program that does not import it links none of it.
package localembed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/localembed/internal/hub"
)

// Options are the settings of [Open]. Zero fields take the defaults.
type Options struct {
	// CacheDir keeps each downloaded model, in the folder that its name spells. The default is
	// $OMNIGRAPH_EMBED_CACHE_DIR, or else omnigraph/models in [os.UserCacheDir].
	CacheDir string
	// Endpoint is the hub's URL. The default is $HF_ENDPOINT, or else https://huggingface.co.
	Endpoint string
	// Progress hears how many bytes of a file have been downloaded. The total is 0 while it is not known.
	Progress func(file string, done, total int64)
	// Threads is the most cores that all calls of Embed use together. The default is GOMAXPROCS.
	Threads int
}

// Open loads a model into memory. The model is a folder, or else a name on Hugging Face, which
// is downloaded if it is not in the cache. The empty name stands for
// sentence-transformers/all-MiniLM-L6-v2, whose vectors have 384 dimensions. The options may be nil.
//
// A download sends $HF_TOKEN if that is set, and is refused if $HF_HUB_OFFLINE is 1.
func Open(ctx context.Context, model string, opts *Options) (omnigraph.Embedder, error) {
	e, err := open(ctx, model, *cmp.Or(opts, &Options{}))
	if err != nil {
		return nil, err
	}
	return embedder{e}, nil
}

// embedder is a model as the library takes it.
type embedder struct{ *encoder }

func (e embedder) Embed(ctx context.Context, req omnigraph.EmbedRequest) ([][]float32, error) {
	return e.encoder.Embed(ctx, req.Texts, req.Dim, req.Query)
}

func init() {
	embedding.OpenLocal = func(ctx context.Context, model string, progress embedding.Progress) (embedding.Embedder, error) {
		return open(ctx, model, Options{Progress: progress})
	}
}

func open(ctx context.Context, model string, o Options) (*encoder, error) {
	e := &encoder{
		name:  cmp.Or(model, embedding.DefaultLocalModel),
		cores: make(chan struct{}, cmp.Or(max(o.Threads, 0), runtime.GOMAXPROCS(0))),
	}
	if err := e.find(ctx, o); err != nil {
		return nil, fmt.Errorf("embedding model %s: %w", e.name, err)
	}
	return e, nil
}

// find loads the model from its own folder, from the cache or from the hub.
func (e *encoder) find(ctx context.Context, o Options) error {
	if isFolder(e.name) {
		return e.load(inFolder(e.name))
	}
	if !hub.IsName(e.name) {
		return fault.New(fault.Invalid, "there is no such folder, and it is not a name like %s", embedding.DefaultLocalModel)
	}
	cache := cmp.Or(o.CacheDir, os.Getenv("OMNIGRAPH_EMBED_CACHE_DIR"))
	if cache == "" {
		user, err := os.UserCacheDir()
		if err != nil {
			return fmt.Errorf("set OMNIGRAPH_EMBED_CACHE_DIR to a folder for models, since %w", err)
		}
		cache = filepath.Join(user, "omnigraph", "models")
	}
	folder := filepath.Join(cache, filepath.FromSlash(e.name))
	if isFolder(folder) {
		if err := e.load(inFolder(folder)); err != nil {
			return fmt.Errorf("%w; remove %s to have it downloaded again", err, folder)
		}
		return nil
	}
	err := e.download(ctx, o, folder)
	if err != nil && ctx.Err() == nil && !errors.Is(err, fault.Invalid) {
		return fmt.Errorf("%w. To work offline, put the model's files in %s", err, folder)
	}
	return err
}

// download fetches each file as the load asks for it. So a model that cannot be
// run is refused before its weights are fetched, and never enters the cache.
func (e *encoder) download(ctx context.Context, o Options, folder string) error {
	if embedding.IsSet("HF_HUB_OFFLINE") {
		return errors.New("it has not been downloaded, and HF_HUB_OFFLINE is set")
	}
	source := hub.Source{
		Endpoint: strings.TrimRight(cmp.Or(o.Endpoint, os.Getenv("HF_ENDPOINT"), "https://huggingface.co"), "/"),
		Token:    strings.TrimSpace(os.Getenv("HF_TOKEN")),
		Progress: o.Progress,
	}
	d, err := source.Start(e.name, folder)
	if err != nil {
		return err
	}
	defer d.Close()
	err = e.load(func(name string) (string, error) {
		path, err := d.Fetch(ctx, name)
		if name == configFile && errors.Is(err, fs.ErrNotExist) {
			err = fault.New(fault.Invalid, "%s has no model of this name, and there is no such folder", source.Endpoint)
		}
		return path, err
	})
	if err != nil {
		return err
	}
	return d.Keep()
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
