// Package hub downloads a model's files from Hugging Face, or from a server that mirrors it.
//
// The files go to a folder of their own, which takes its place in the cache by one
// rename. So a model in the cache is whole, all its files are of one commit, and
// several processes may download it at once.
package hub

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Source is where models come from.
type Source struct {
	Endpoint string
	Token    string
	// Progress, unless nil, hears how much of a file has arrived. The total is 0 if it is not known.
	Progress func(file string, done, total int64)
}

const (
	attempts = 4 // in a row that bring no new bytes
	backoff  = 100 * time.Millisecond
	// patience is how long a server may send nothing.
	patience = time.Minute
	// abandoned is the age at which another download's folder is taken for that of a killed process.
	abandoned = 24 * time.Hour
)

var (
	modelName = regexp.MustCompile(`^\w[\w.-]*(/\w[\w.-]*)?$`)
	commitID  = regexp.MustCompile(`^[0-9a-f]{40}$`)
	sha256Sum = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// IsName reports whether a hub could have a model of this name.
func IsName(name string) bool { return modelName.MatchString(name) && !strings.Contains(name, "..") }

// Download is one model on its way to a folder.
type Download struct {
	Source
	model, revision string
	partial, folder string
}

// Start prepares to download a model to a folder that does not exist. The caller must call [Download.Close].
func (s Source) Start(model, folder string) (*Download, error) {
	if u, err := url.Parse(s.Endpoint); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil {
		return nil, errors.New("HF_ENDPOINT must look like https://host, with no credentials")
	}
	parent, prefix := filepath.Dir(folder), "."+filepath.Base(folder)+".partial-"
	if err := os.MkdirAll(parent, 0o777); err != nil {
		return nil, err
	}
	others, _ := os.ReadDir(parent)
	for _, other := range others {
		if info, err := other.Info(); err == nil && strings.HasPrefix(other.Name(), prefix) && time.Since(info.ModTime()) > abandoned {
			_ = os.RemoveAll(filepath.Join(parent, other.Name()))
		}
	}
	partial, err := os.MkdirTemp(parent, prefix)
	return &Download{s, model, "main", partial, folder}, err
}

// Keep puts the files that were fetched in their folder, unless another download was first.
func (d *Download) Keep() error {
	err := cmp.Or(os.Chmod(d.partial, 0o755), os.Rename(d.partial, d.folder))
	if _, missing := os.Stat(d.folder); missing == nil {
		return nil
	}
	return err
}

// Close removes what was not kept.
func (d *Download) Close() { _ = os.RemoveAll(d.partial) }

// Fetch downloads a file and returns its path. The error is [fs.ErrNotExist] if the hub has no such file.
func (d *Download) Fetch(ctx context.Context, name string) (string, error) {
	path := filepath.Join(d.partial, filepath.FromSlash(name))
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", err
	}
	file, err := os.Create(path)
	if err != nil {
		return "", err
	}
	t := transfer{Download: d, name: name, file: file}
	if err = t.run(ctx); err == nil {
		err = cmp.Or(t.verify(), file.Sync())
	}
	if err = cmp.Or(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return path, err
}

// transfer is one file on its way.
type transfer struct {
	*Download
	name        string
	file        *os.File
	done, total int64
	sum         string // the SHA-256 that the hub gave, if it gave one
}

// transient is a failure that another attempt may not meet.
type transient struct{ error }

func (t *transfer) run(ctx context.Context) error {
	for failures, furthest := 0, int64(0); ; {
		err := t.attempt(ctx)
		if t.done > furthest {
			failures, furthest = 0, t.done
		}
		failures++
		switch _, again := errors.AsType[transient](err); {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !again:
			return err
		case failures == attempts:
			return fmt.Errorf("cannot download it from %s: %w", t.Endpoint, err)
		}
		select {
		case <-time.After(backoff << failures):
		case <-ctx.Done():
		}
	}
}

// attempt asks for the rest of the file.
func (t *transfer) attempt(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(patience, func() { cancel(fmt.Errorf("nothing arrived for %v", patience)) })
	defer silence.Stop()
	resp, err := t.request(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if err := t.accept(resp); err != nil {
		return err
	}
	for buffer := make([]byte, 256<<10); ; {
		n, broken := resp.Body.Read(buffer)
		silence.Reset(patience)
		if _, err := t.file.WriteAt(buffer[:n], t.done); err != nil {
			return err
		}
		if t.done += int64(n); broken == io.EOF {
			t.total = t.done
		}
		if t.Progress != nil {
			t.Progress(t.name, t.done, t.total)
		}
		if broken == io.EOF {
			return nil
		} else if broken != nil {
			return transient{broken}
		}
	}
}

func (t *transfer) request(ctx context.Context) (*http.Response, error) {
	address, err := url.JoinPath(t.Endpoint, t.model, "resolve", t.revision, t.name)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	// The client follows redirects, and leaves the token out of one to another domain.
	if t.Token != "" {
		req.Header.Set("Authorization", "Bearer "+t.Token)
	}
	req.Header.Set("Accept-Encoding", "identity")
	if t.done > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-", t.done))
	}
	resp, err := http.DefaultClient.Do(req)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = transient{failed.Err} // the URL of a redirect may be signed
	}
	return resp, err
}

// accept checks an answer's status, and notes what its headers say about the file.
func (t *transfer) accept(resp *http.Response) error {
	switch status := resp.StatusCode; {
	case status == http.StatusOK:
		t.done = 0
		if err := t.file.Truncate(0); err != nil {
			return err
		}
	case status == http.StatusPartialContent && strings.HasPrefix(resp.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", t.done)):
	case status == http.StatusNotFound:
		return fs.ErrNotExist
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return fmt.Errorf("%s refuses it (%s): check the model's name, and set HF_TOKEN if it is private", t.Endpoint, resp.Status)
	case status == http.StatusTooManyRequests || status >= 500:
		return transient{errors.New(resp.Status)}
	default:
		return fmt.Errorf("%s answers %s", t.Endpoint, resp.Status)
	}
	if t.total = 0; resp.ContentLength >= 0 {
		t.total = t.done + resp.ContentLength
	}
	// The hub itself describes the file, and not the server that it redirects to.
	for ; resp != nil; resp = resp.Request.Response {
		if commit := resp.Header.Get("X-Repo-Commit"); commitID.MatchString(commit) {
			t.revision = commit
			if tag := strings.Trim(cmp.Or(resp.Header.Get("X-Linked-Etag"), resp.Header.Get("Etag")), `"`); sha256Sum.MatchString(tag) {
				t.sum = tag
			}
		}
	}
	return nil
}

func (t *transfer) verify() error {
	if t.sum == "" {
		return nil
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, t.file); err != nil {
		return err
	}
	if got := hex.EncodeToString(hash.Sum(nil)); got != t.sum {
		return fmt.Errorf("it arrived damaged from %s, with the SHA-256 %s and not %s: try again", t.Endpoint, got, t.sum)
	}
	return nil
}
