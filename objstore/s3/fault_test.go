package s3_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
	"github.com/omnigraph-go/omnigraph/objstore/s3"
)

func TestFakeContract(t *testing.T) { contract(t, newFake(t).Server) }

func TestCreateFindsOutWhoWon(t *testing.T) {
	conflict := refuse(http.StatusConflict, "ConditionalRequestConflict")
	for _, c := range []struct {
		name   string
		key    string // "k" is taken by a writer that sent the same bytes
		faults []fault
		always fault
		want   string
	}{
		{name: "answer lost", key: "new", faults: []fault{loseAnswer}, want: "won"},
		{name: "request lost", key: "new", faults: []fault{loseRequest}, want: "won"},
		{name: "every answer lost once", key: "new", faults: []fault{loseAnswer, loseAnswer, nil, loseAnswer}, want: "won"},
		{name: "resent by a proxy", key: "new", faults: []fault{resend}, want: "won"},
		{name: "409 from a rival who failed", key: "new", faults: []fault{conflict, conflict}, want: "won"},
		{name: "409 from a rival who won", key: "k", faults: []fault{conflict}, want: "lost"},
		{name: "request lost to a rival", key: "k", faults: []fault{loseRequest}, want: "lost"},
		{name: "412 lost", key: "k", faults: []fault{loseAnswer}, want: "lost"},
		{name: "rival gone again", key: "k", faults: []fault{nil, refuse(404, "NoSuchKey")}, want: "lost"},
		{name: "own object gone again", key: "new", faults: []fault{loseAnswer, nil, refuse(404, "NoSuchKey")}, want: "unknown"},
		{name: "no way to look", key: "new", faults: []fault{loseAnswer, nil}, always: refuse(403, "AccessDenied"), want: "unknown"},
		{name: "metadata dropped", key: "new", want: "unknown", faults: []fault{
			func(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter)) {
				r.Header.Del(tokenHeader)
				loseAnswer(w, r, serve)
			},
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			f, data := newFake(t), []byte("same")
			must(t, f.Store.Create(t.Context(), "k", data))
			f.inject(c.always, c.faults...)
			err := f.Store.Create(t.Context(), c.key, data)
			got := "unknown"
			if err == nil {
				got = "won"
			} else if errors.Is(err, objstore.ErrExist) {
				got = "lost"
			}
			if got != c.want || errors.Is(err, objstore.ErrNotExist) {
				t.Errorf("%s (%v), want %s", got, err, c.want)
			}
			f.inject(nil)
			holds(t, f.Store, c.key, data)
		})
	}
}

func TestWritesAreRefusedWithoutConditionalPuts(t *testing.T) {
	for name, service := range map[string]fault{
		"ignored":         ignore("If-None-Match"),
		"not implemented": refuse(http.StatusNotImplemented, "NotImplemented"),
	} {
		t.Run(name, func(t *testing.T) {
			ctx, f := t.Context(), probedFake(t, []byte("old"))
			f.inject(service)
			store := f.Open(t, f.URI)
			_, streamErr := store.NewWriter(ctx, "k")
			f.seen()
			for _, err := range []error{streamErr, store.Create(ctx, "k", nil), store.Put(ctx, "k", nil), store.Delete(ctx, "k")} {
				wantError(t, err, "does not honour conditional puts")
			}
			if seen := f.seen(); len(seen) > 0 {
				t.Errorf("after the verdict it sent %q", seen)
			}
			f.inject(nil)
			holds(t, store, "k", []byte("old"))
			if objects, _ := f.leftovers(); objects != 1 {
				t.Errorf("the bucket holds %d objects", objects)
			}
		})
	}
}

func TestOnlyTheFirstWriteProbes(t *testing.T) {
	ctx, f := t.Context(), probedFake(t, []byte("v"))
	store := f.Open(t, f.URI)
	holds(t, store, "k", []byte("v"))
	object, err := store.Open(ctx, "k", 1)
	must(t, err)
	must(t, object.ReadAt(ctx, make([]byte, 1), 0))
	if seen := f.seen(); !slices.Equal(seen, []string{"GET test/k", "GET test/k"}) {
		t.Errorf("a reader sent %q", seen)
	}

	// A probe that gives no verdict is made again.
	f.inject(nil, refuse(http.StatusForbidden, "AccessDenied"))
	wantError(t, store.Put(ctx, "k", nil), "check the AWS credentials")
	f.seen()
	var writers sync.WaitGroup
	for i := range 5 {
		writers.Go(func() {
			if err := store.Create(ctx, fmt.Sprint(i), nil); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	seen := f.seen()
	if objects, _ := f.leftovers(); len(seen) != 3+5 || !strings.HasPrefix(seen[2], "DELETE test/.probe-") || objects != 6 {
		t.Errorf("five writers sent %q and left %d objects", seen, objects)
	}
}

func TestTransientFaultsAreRetried(t *testing.T) {
	data := storetest.Noise(10_000)
	for name, c := range map[string]struct {
		fault   fault
		timeout time.Duration
	}{
		"throttled":    {fault: refuse(http.StatusServiceUnavailable, "SlowDown")},
		"too many":     {fault: refuse(http.StatusTooManyRequests, "TooManyRequests")},
		"server error": {fault: refuse(http.StatusInternalServerError, "InternalError")},
		"lost":         {fault: loseAnswer},
		"cut off":      {fault: halfAnswer(loseRequest)},
		"silent":       {stall, 200 * time.Millisecond},
		"falls silent": {halfAnswer(stall), 200 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, f := t.Context(), probedFake(t, data)
			opts := f.Options()
			opts.Timeout = c.timeout
			store, err := s3.Open(ctx, f.URI, opts)
			must(t, err)

			f.inject(nil, c.fault)
			holds(t, store, "k", data)

			object, err := store.Open(ctx, "k", int64(len(data)))
			must(t, err)
			f.inject(nil, c.fault)
			got := make([]byte, 5000)
			if err := object.ReadAt(ctx, got, 100); err != nil || !bytes.Equal(got, data[100:5100]) {
				t.Errorf("a ranged read gave wrong bytes or %v", err)
			}

			must(t, store.Put(ctx, "l", nil))
			f.inject(nil, c.fault)
			must(t, store.Put(ctx, "m", data))
			holds(t, store, "m", data)

			f.inject(nil, nil, c.fault)
			if got, err := keys(t, store); err != nil || !slices.Equal(got, []string{"k", "l", "m"}) {
				t.Errorf("with a fault on the second page, listed %q: %v", got, err)
			}
		})
	}
}

func TestRetriesEnd(t *testing.T) {
	f := probedFake(t, storetest.Noise(100))
	opts := f.Options()
	opts.MaxAttempts = 3
	store, err := s3.Open(t.Context(), f.URI, opts)
	must(t, err)

	f.inject(halfAnswer(loseRequest))
	_, err = store.Get(t.Context(), "k")
	wantError(t, err, "s3://graphs/test/k: gave up after 3 attempts")
	if seen := f.seen(); len(seen) != 3 || errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("%v after %q", err, seen)
	}

	f.inject(refuse(http.StatusMovedPermanently, "PermanentRedirect"))
	_, err = store.Get(t.Context(), "k")
	wantError(t, err, "set AWS_REGION")
	if seen := f.seen(); len(seen) != 1 {
		t.Errorf("a lasting refusal was sent %d times", len(seen))
	}

	ctx, cancel := context.WithCancel(t.Context())
	f.inject(func(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter)) {
		cancel()
		stall(w, r, serve)
	})
	if _, err := store.Get(ctx, "k"); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled in flight: %v", err)
	}
}

func TestWrongAnswersAreNotBelieved(t *testing.T) {
	f := probedFake(t, storetest.Noise(100))
	object, err := f.Store.Open(t.Context(), "k", 100)
	must(t, err)
	f.inject(ignore("Range"))
	wantError(t, object.ReadAt(t.Context(), make([]byte, 10), 50), "must support ranged reads")

	for page, want := range map[string]string{
		"<Contents><Key>test/b</Key></Contents><Contents><Key>test/a</Key></Contents>":    "must list keys in order",
		"<IsTruncated>true</IsTruncated>":                                                 "no way to go on",
		"<IsTruncated>true</IsTruncated><NextContinuationToken>x</NextContinuationToken>": "no way to go on",
	} {
		f.inject(func(w http.ResponseWriter, _ *http.Request, _ func(http.ResponseWriter)) {
			fmt.Fprintf(w, "<ListBucketResult>%s</ListBucketResult>", page)
		})
		_, err := keys(t, f.Store)
		wantError(t, err, want)
	}
}

func TestListingHidesMarkersAndProbes(t *testing.T) {
	f := probedFake(t, nil)
	f.mu.Lock()
	for _, key := range []string{"test/", "test/folder/", "test/.probe-X#0"} {
		f.objects[key] = fakeObject{}
	}
	f.mu.Unlock()
	if got, err := keys(t, f.Store); err != nil || !slices.Equal(got, []string{"k"}) {
		t.Errorf("listed %q: %v", got, err)
	}
}

func TestMultipartUploads(t *testing.T) {
	// The requests are: begin, two parts, complete.
	data := storetest.Noise(8<<20 + 1000)
	for name, c := range map[string]struct {
		faults []fault
		fails  bool
	}{
		"a part is lost":          {faults: []fault{nil, loseRequest}},
		"the last answer is lost": {faults: []fault{nil, nil, nil, loseAnswer}},
		"an error inside a 200":   {faults: []fault{nil, nil, nil, refuse(http.StatusOK, "InternalError")}},
		"a part is refused":       {faults: []fault{nil, refuse(http.StatusBadRequest, "EntityTooLarge")}, fails: true},
		"completion is refused":   {faults: []fault{nil, nil, nil, refuse(http.StatusNotFound, "NoSuchUpload")}, fails: true},
	} {
		t.Run(name, func(t *testing.T) {
			f, want := probedFake(t, []byte("old")), data
			f.inject(nil, c.faults...)
			if err := stream(t, f.Store, "k", data); (err != nil) != c.fails {
				t.Fatalf("the upload gave %v", err)
			}
			if c.fails {
				want = []byte("old")
			}
			holds(t, f.Store, "k", want)
			if _, uploads := f.leftovers(); uploads > 0 {
				t.Error("an upload was left open")
			}
		})
	}
}

func TestCancelledUploadIsAborted(t *testing.T) {
	f := newFake(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	w, err := f.Store.NewWriter(ctx, "k")
	must(t, err)
	_, err = w.Write(make([]byte, 8<<20+1))
	must(t, err)
	if _, uploads := f.leftovers(); uploads != 1 {
		t.Fatal("a full part was held back")
	}
	cancel()
	if err := w.Commit(); !errors.Is(err, context.Canceled) {
		t.Errorf("Commit gave %v", err)
	}
	if objects, uploads := f.leftovers(); objects+uploads > 0 {
		t.Errorf("left %d objects and %d uploads", objects, uploads)
	}
}

func TestBadLocationsAreRefused(t *testing.T) {
	f := newFake(t)
	f.Setenv(t)
	for uri, want := range map[string]string{
		"s3://":                   "write s3://bucket/prefix",
		"s3://127.0.0.1:1/b":      "AWS_ENDPOINT_URL_S3",
		"s3://id:hunter2@b/p":     "takes no credentials",
		"s3://b/p/../q":           `".." part`,
		"s3://b--use1-az4--x-s3/": "directory bucket",
	} {
		_, err := objstore.Open(t.Context(), uri)
		wantError(t, err, want)
		if strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%v shows the secret", err)
		}
	}
	t.Setenv("AWS_ALLOW_HTTP", "")
	_, err := objstore.Open(t.Context(), f.URI)
	wantError(t, err, "set AWS_ALLOW_HTTP=true")
	t.Setenv("AWS_ENDPOINT_URL_S3", strings.TrimPrefix(f.Endpoint, "http://"))
	_, err = objstore.Open(t.Context(), f.URI)
	wantError(t, err, "not a URL like https://host:port")
	if seen := f.seen(); len(seen) > 0 {
		t.Errorf("sent %q", seen)
	}
}

func TestEnvironmentSignsRequests(t *testing.T) {
	f := probedFake(t, []byte("v"))
	f.Setenv(t)
	t.Setenv("AWS_REGION", "eu-north-1")
	t.Setenv("AWS_SESSION_TOKEN", "session")
	t.Setenv("AWS_MAX_ATTEMPTS", "2")
	store, err := objstore.Open(t.Context(), f.URI+"/")
	must(t, err)
	f.inject(func(w http.ResponseWriter, r *http.Request, _ func(http.ResponseWriter)) {
		signature := r.Header.Get("Authorization")
		if !strings.Contains(signature, "=test-access/") || !strings.Contains(signature, "/eu-north-1/s3/") || r.Header.Get("X-Amz-Security-Token") != "session" {
			t.Errorf("signed with %v", r.Header)
		}
		s3Error(w, http.StatusServiceUnavailable, "SlowDown")
	})
	_, err = store.Get(t.Context(), "k")
	wantError(t, err, f.URI+"/k: gave up after 2 attempts")
}
