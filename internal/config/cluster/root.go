package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	ledgerKey    = "__cluster/state.json"
	lockKey      = "__cluster/lock.json"
	approvalsDir = "__cluster/approvals"
	intentsDir   = "__cluster/recoveries"
)

// atOnce bounds the requests that run side by side.
const atOnce = 16

// root is a cluster's storage.
type root struct{ objstore.Store }

func (r root) isLocal() bool { return !strings.Contains(r.URI(), "://") }

// uri gives the whole name of a key.
func (r root) uri(key string) string {
	if r.isLocal() {
		return filepath.Join(r.URI(), key)
	}
	return strings.TrimRight(r.URI(), "/") + "/" + key
}

func graphKey(id string) string { return "graphs/" + id + ".omni" }

// readJSON refuses a field that it does not know, which writing the value back
// would lose, and a format whose version, which decoding stores in *version, is not 1.
func (r root) readJSON(ctx context.Context, key string, v any, version *int) (data []byte, err error) {
	if data, err = r.Get(ctx, key); err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	decoder.UseNumber()
	switch err := decoder.Decode(v); {
	case *version > 1:
		return data, fmt.Errorf("%s is %w %d: use a later release", r.uri(key), errVersion, *version)
	case err != nil:
		return data, fmt.Errorf("%s is %w: %w", r.uri(key), errMalformed, err)
	case *version != 1 || !json.Valid(data):
		return data, fmt.Errorf("%s is %w: it must be one JSON object, of version 1", r.uri(key), errMalformed)
	}
	return data, nil
}

var (
	errMalformed = errors.New("malformed")
	errVersion   = errors.New("of version")
)

func (r root) putJSON(ctx context.Context, key string, v any) error {
	return r.Put(ctx, key, api.Marshal(v, true))
}

// jsonKeys lists the JSON files directly in a folder.
func (r root) jsonKeys(ctx context.Context, dir string) (keys []string, _ error) {
	for info, err := range r.List(ctx, dir) {
		if err != nil {
			return nil, err
		}
		if path.Dir(info.Key) == dir && path.Ext(info.Key) == ".json" {
			keys = append(keys, info.Key)
		}
	}
	return keys, nil
}

var errAltered = errors.New("does not match its digest")

// text returns a stored query's file or a policy, as it was applied.
func (r root) text(ctx context.Context, address, digest string) (string, error) {
	key := textKey(address, digest)
	data, err := r.Get(ctx, key)
	if err == nil && digestOf(string(data)) != digest {
		err = fmt.Errorf("%s %w", r.uri(key), errAltered)
	}
	return string(data), err
}

// erase deletes all that is left of a graph.
func (r root) erase(ctx context.Context, id string) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for info, err := range r.List(groupCtx, graphKey(id)) {
		group.Go(func() error {
			if err != nil {
				return err
			}
			return r.Delete(groupCtx, info.Key)
		})
	}
	if err := group.Wait(); err != nil || !r.isLocal() {
		return err
	}
	return os.RemoveAll(r.uri(graphKey(id))) // folders and unfinished files are not objects
}

func now() string { return time.Now().UTC().Format(time.RFC3339Nano) }

func nullable(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}
