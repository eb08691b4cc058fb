package omnigraph_test

import (
	"bytes"
	"errors"
	"io"
	"path"
	"strings"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

func TestAnUnreadableDataFileIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		change func([]byte) []byte
		want   error
	}{
		"zeroed":    {func(file []byte) []byte { return make([]byte, len(file)) }, omnigraph.ErrDamaged},
		"cut short": {func(file []byte) []byte { return file[:len(file)/2] }, omnigraph.ErrDamaged},
		// The major version stands eight bytes from the end.
		"of a later format": {func(file []byte) []byte { file[len(file)-8] = 9; return file }, omnigraph.ErrUnsupported},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, opts := t.Context(), &omnigraph.Options{Store: objstore.NewMemory()}
			g := check(omnigraph.Init(ctx, "", bodies, opts))
			check(g.Load(ctx, []omnigraph.Source{{Reader: strings.NewReader(jupiter)}}, nil))
			var key string
			for info, err := range opts.Store.List(ctx, "nodes") {
				if storetest.Must(t, err); path.Base(path.Dir(info.Key)) == "data" {
					key = info.Key
				}
			}
			storetest.Must(t, opts.Store.Put(ctx, key, c.change(bytes.Clone(check(opts.Store.Get(ctx, key))))))

			g = check(omnigraph.Open(ctx, "", opts))
			head := check(g.Snapshot(ctx, omnigraph.At{}))
			failures := map[string]error{"export": head.Export(ctx, io.Discard, nil)}
			_, failures["entity"] = head.Entity(ctx, "Body", "Io")
			_, failures["mutate"] = g.Mutate(ctx, omnigraph.Query{Source: `query q() { update Body set { radius: 1 } where radius > 0 }`}, nil)
			for _, err := range check(head.Query(ctx, omnigraph.Query{Source: `query q() { match { $b: Body } return { $b.radius } }`}, nil)).Batches() {
				failures["query"] = err
			}
			for verb, err := range failures {
				if !errors.Is(err, c.want) || !strings.Contains(err.Error(), key) {
					t.Errorf("%s gave %v; want %v, naming %s", verb, err, c.want, key)
				}
			}
		})
	}
}
