package localembed_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/test/tinymodel"
	"github.com/omnigraph-go/omnigraph/localembed"
)

const weights = "/content/model.safetensors"

// hub serves a model as acme/tiny, except for the requests that intercept takes.
type hub struct {
	localembed.Options
	server *httptest.Server
	mu     sync.Mutex
	asked  []string
}

func newHub(t *testing.T, m *tinymodel.Model, intercept func(http.ResponseWriter, *http.Request) bool) *hub {
	t.Setenv("HF_HUB_OFFLINE", "")
	t.Setenv("HF_TOKEN", "")
	h, files := &hub{}, m.Hub("acme/tiny")
	h.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.asked = append(h.asked, strings.TrimSpace(r.URL.Path+" "+r.Header.Get("Range"))); intercept == nil || !intercept(w, r) {
			files.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(h.server.Close)
	h.Endpoint, h.CacheDir = h.server.URL+"/", t.TempDir()
	return h
}

// wantFailure checks that a model cannot be opened, and reports whether the error is an ErrInvalid.
func (h *hub) wantFailure(t *testing.T, model, want string) (invalid bool) {
	t.Helper()
	_, err := localembed.Open(t.Context(), model, &h.Options)
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
	if left, _ := os.ReadDir(filepath.Join(h.CacheDir, "acme")); len(left) > 0 {
		t.Errorf("the cache holds %v", left)
	}
	return errors.Is(err, omnigraph.ErrInvalid)
}

func TestAModelIsDownloadedOnceFromOneCommit(t *testing.T) {
	m := tinymodel.New("F32")
	h := newHub(t, m, nil)
	var done, total int64
	h.Progress = func(_ string, d, t int64) { done, total = d, t }
	wantVector(t, embed(t, check(localembed.Open(t.Context(), "acme/tiny", &h.Options)), false, "cat")[0], m, "cat", sum)
	if size := int64(len(m.Files["model.safetensors"])); done != size || total != size {
		t.Errorf("the progress ended at %d of %d bytes, want %d", done, total, size)
	}
	h.server.Close()
	if later := strings.Join(h.asked[1:], " "); strings.Contains(later, "/main/") || !strings.Contains(later, tinymodel.Commit) {
		t.Errorf("it asked for %s", later)
	}
	wantVector(t, embed(t, check(localembed.Open(t.Context(), "acme/tiny", &h.Options)), false, "cat")[0], m, "cat", sum)
}

func TestSeveralMayDownloadAtOnce(t *testing.T) {
	h := newHub(t, tinymodel.New("F32"), nil)
	t.Setenv("HF_ENDPOINT", h.Endpoint)
	t.Setenv("OMNIGRAPH_EMBED_CACHE_DIR", h.CacheDir)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			if _, err := localembed.Open(t.Context(), "acme/tiny", nil); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	if left := check(os.ReadDir(filepath.Join(h.CacheDir, "acme"))); len(left) != 1 || left[0].Name() != "tiny" {
		t.Errorf("the cache holds %v", left)
	}
}

func TestABrokenDownloadGoesOnWhereItStopped(t *testing.T) {
	m, broken := tinymodel.New("F32"), false
	h := newHub(t, m, func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Path != weights || broken {
			return false
		}
		broken = true
		w.Header().Set("Content-Length", "99999")
		_, _ = w.Write(m.Files["model.safetensors"][:5000])
		return true
	})
	wantVector(t, embed(t, check(localembed.Open(t.Context(), "acme/tiny", &h.Options)), false, "cat")[0], m, "cat", sum)
	if h.server.Close(); !slices.Contains(h.asked, weights+" bytes=5000-") {
		t.Errorf("it asked for %q", h.asked)
	}
}

func TestAFailedDownloadSaysWhyAndLeavesNothing(t *testing.T) {
	m := tinymodel.New("F32")
	newHub(t, m, func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.Path == weights {
			_, _ = w.Write(append(slices.Clone(m.Files["model.safetensors"]), 0))
		}
		return r.URL.Path == weights
	}).wantFailure(t, "acme/tiny", "model.safetensors: it arrived damaged")

	newHub(t, m, func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }).
		wantFailure(t, "acme/tiny", "To work offline, put the model's files in")

	h := newHub(t, m, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Authorization") == "Bearer ours" {
			return false
		}
		w.WriteHeader(http.StatusUnauthorized)
		return true
	})
	h.wantFailure(t, "acme/tiny", "set HF_TOKEN")
	t.Setenv("HF_TOKEN", "ours")
	h.wantFailure(t, "acme/other", "has no model of this name")
	h.wantFailure(t, "acme/../tiny", "no such folder")
	t.Setenv("HF_HUB_OFFLINE", "1")
	h.wantFailure(t, "acme/tiny", "HF_HUB_OFFLINE is set")

	h = newHub(t, m, nil)
	ctx, cancel := context.WithCancel(t.Context())
	h.Progress = func(string, int64, int64) { cancel() }
	if _, err := localembed.Open(ctx, "acme/tiny", &h.Options); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestAnUnknownArchitectureIsRefusedBeforeItsWeightsAreFetched(t *testing.T) {
	m := tinymodel.New("F32")
	m.Files["config.json"] = []byte(`{"model_type": "t5"}`)
	h := newHub(t, m, nil)
	invalid := h.wantFailure(t, "acme/tiny", `"t5"`)
	if h.server.Close(); !invalid || slices.Contains(h.asked, weights) {
		t.Errorf("invalid: %t, after it asked for %q", invalid, h.asked)
	}
}
