package s3_test

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/test/storetest/s3test"
)

const tokenHeader = "X-Amz-Meta-Omnigraph-Write"

// fake is just enough of S3 on loopback to stage the faults that a real server
// will not produce on demand.
type fake struct {
	*s3test.Server

	mu       sync.Mutex
	objects  map[string]fakeObject
	uploads  map[string]*fakeUpload
	requests []string // method and key
	faults   []fault  // for the next requests, one each; nil serves as usual
	always   fault    // for any after those
}

type fakeObject struct {
	data  []byte
	token string
}

type fakeUpload struct {
	token string
	parts map[int][]byte
}

// fault handles a request in the server's place. serve does what S3 would.
type fault func(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter))

func newFake(t *testing.T) *fake {
	f := &fake{objects: map[string]fakeObject{}, uploads: map[string]*fakeUpload{}}
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	f.Server = s3test.At(t, server.URL)
	return f
}

// probedFake is a fake whose Store has its probe behind it and holds "k".
func probedFake(t *testing.T, k []byte) *fake {
	f := newFake(t)
	must(t, f.Store.Put(t.Context(), "k", k))
	f.seen()
	return f
}

func (f *fake) inject(always fault, first ...fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.faults, f.always = first, always
}

// seen returns the requests since it was last called.
func (f *fake) seen() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	seen := f.requests
	f.requests = nil
	return seen
}

// leftovers counts what the bucket holds, whether a listing shows it or not.
func (f *fake) leftovers() (objects, uploads int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.objects), len(f.uploads)
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	key := strings.TrimPrefix(strings.TrimPrefix(r.URL.Path, "/"+s3test.Bucket), "/")
	f.mu.Lock()
	f.requests = append(f.requests, r.Method+" "+key)
	next := f.always
	if len(f.faults) > 0 {
		next, f.faults = f.faults[0], f.faults[1:]
	}
	f.mu.Unlock()
	serve := func(w http.ResponseWriter) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.serve(w, r, key, body)
	}
	if next == nil {
		serve(w)
	} else {
		next(w, r, serve)
	}
}

func (f *fake) serve(w http.ResponseWriter, r *http.Request, key string, body []byte) {
	object, exists := f.objects[key]
	query := r.URL.Query()
	switch {
	case query.Has("list-type"):
		f.list(w, query.Get("prefix"), query.Get("continuation-token"))
	case query.Has("uploads"):
		id := fmt.Sprint("upload", len(f.requests))
		f.uploads[id] = &fakeUpload{r.Header.Get(tokenHeader), map[int][]byte{}}
		fmt.Fprintf(w, "<InitiateMultipartUploadResult><UploadId>%s</UploadId></InitiateMultipartUploadResult>", id)
	case query.Has("uploadId"):
		f.multipart(w, r, key, body)
	case r.Method == http.MethodPut && exists && r.Header.Get("If-None-Match") == "*":
		s3Error(w, http.StatusPreconditionFailed, "PreconditionFailed")
	case r.Method == http.MethodPut:
		f.objects[key] = fakeObject{body, r.Header.Get(tokenHeader)}
	case r.Method == http.MethodDelete:
		delete(f.objects, key)
		w.WriteHeader(http.StatusNoContent)
	case !exists:
		s3Error(w, http.StatusNotFound, "NoSuchKey")
	default:
		w.Header().Set(tokenHeader, object.token)
		http.ServeContent(w, r, "", time.Now(), bytes.NewReader(object.data))
	}
}

// list gives pages of two keys.
func (f *fake) list(w http.ResponseWriter, prefix, after string) {
	type entry struct {
		Key          string
		Size         int
		LastModified time.Time
	}
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		Contents              []entry
		IsTruncated           bool
		NextContinuationToken string
	}
	for _, key := range slices.Sorted(maps.Keys(f.objects)) {
		if !strings.HasPrefix(key, prefix) || key <= after {
			continue
		}
		if page.IsTruncated = len(page.Contents) == 2; page.IsTruncated {
			break
		}
		page.Contents = append(page.Contents, entry{key, len(f.objects[key].data), time.Now().UTC()})
		page.NextContinuationToken = key
	}
	_ = xml.NewEncoder(w).Encode(page)
}

func (f *fake) multipart(w http.ResponseWriter, r *http.Request, key string, body []byte) {
	id := r.URL.Query().Get("uploadId")
	upload := f.uploads[id]
	switch {
	case upload == nil:
		s3Error(w, http.StatusNotFound, "NoSuchUpload")
	case r.Method == http.MethodPut:
		n, _ := strconv.Atoi(r.URL.Query().Get("partNumber"))
		upload.parts[n] = body
		w.Header().Set("ETag", fmt.Sprint("part", n))
	case r.Method == http.MethodDelete:
		delete(f.uploads, id)
		w.WriteHeader(http.StatusNoContent)
	default:
		var request struct {
			Part []struct{ PartNumber int }
		}
		_ = xml.Unmarshal(body, &request)
		object := fakeObject{token: upload.token}
		for _, part := range request.Part {
			object.data = append(object.data, upload.parts[part.PartNumber]...)
		}
		f.objects[key] = object
		delete(f.uploads, id)
		fmt.Fprint(w, "<CompleteMultipartUploadResult><ETag>whole</ETag></CompleteMultipartUploadResult>")
	}
}

func s3Error(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>staged</Message></Error>", code)
}

func refuse(status int, code string) fault {
	return func(w http.ResponseWriter, _ *http.Request, _ func(http.ResponseWriter)) { s3Error(w, status, code) }
}

func loseRequest(http.ResponseWriter, *http.Request, func(http.ResponseWriter)) {
	panic(http.ErrAbortHandler)
}

func loseAnswer(_ http.ResponseWriter, _ *http.Request, serve func(http.ResponseWriter)) {
	serve(httptest.NewRecorder())
	panic(http.ErrAbortHandler)
}

// resend is a proxy that repeats a request and passes on the second answer.
func resend(w http.ResponseWriter, _ *http.Request, serve func(http.ResponseWriter)) {
	serve(httptest.NewRecorder())
	serve(w)
}

func stall(_ http.ResponseWriter, r *http.Request, _ func(http.ResponseWriter)) { <-r.Context().Done() }

// halfAnswer sends half of the answer's body, and then does end.
func halfAnswer(end fault) fault {
	return func(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter)) {
		whole := httptest.NewRecorder()
		serve(whole)
		maps.Copy(w.Header(), whole.Header())
		w.WriteHeader(whole.Code)
		_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()/2])
		_ = http.NewResponseController(w).Flush()
		end(w, r, serve)
	}
}

// ignore is a service that does not know a header.
func ignore(header string) fault {
	return func(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter)) {
		r.Header.Del(header)
		serve(w)
	}
}
