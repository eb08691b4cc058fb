package s3

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	// tokenField is the metadata field that names the call which wrote an
	// object. Equal bytes would not show that: two writers may send the same.
	tokenField = "omnigraph-write"
	// tidyTimeout bounds the removal of leftovers, which outlives its context.
	tidyTimeout = 10 * time.Second
)

// admitWrite is the check at the start of every call that changes the store.
func (s *store) admitWrite(ctx context.Context, key string) error {
	if err := objkey.Check(key); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.explain("write", key, s.requireConditionalPuts(ctx))
}

func (s *store) Put(ctx context.Context, key string, data []byte, _ ...objstore.WriteOption) error {
	if err := s.admitWrite(ctx, key); err != nil {
		return err
	}
	return s.explain("put", key, s.try(ctx, func() error {
		_, err := s.client.PutObject(ctx, &awss3.PutObjectInput{Bucket: &s.bucket, Key: s.locate(key), Body: bytes.NewReader(data)})
		return err
	}))
}

// putIfAbsent sends a conditional put. taken reports a 412, and unsure that
// one of its attempts may have been carried out without our hearing of it.
func (s *store) putIfAbsent(ctx context.Context, key string, data []byte, token string) (taken, unsure bool, err error) {
	err = s.try(ctx, func() error {
		_, err := s.client.PutObject(ctx, &awss3.PutObjectInput{
			Bucket:      &s.bucket,
			Key:         s.locate(key),
			Body:        bytes.NewReader(data),
			IfNoneMatch: aws.String("*"),
			Metadata:    map[string]string{tokenField: token},
		})
		if refused := status(err)/100 == 4; err != nil && !refused {
			unsure = true
		}
		return err
	})
	if status(err) == http.StatusPreconditionFailed {
		return true, unsure, nil
	}
	return false, unsure, err
}

func (s *store) Create(ctx context.Context, key string, data []byte) error {
	if err := s.admitWrite(ctx, key); err != nil {
		return err
	}
	token := rand.Text()
	taken, unsure, err := s.putIfAbsent(ctx, key, data, token)
	if !taken {
		return s.explain("create", key, err)
	}
	// The object in the way may be our own, even on the first attempt: a proxy
	// can resend a request too.
	found, err := s.head(ctx, key)
	switch {
	case err == nil && found.Metadata[tokenField] == token:
		return nil
	case err == nil && (found.Metadata[tokenField] != "" || aws.ToInt64(found.ContentLength) != int64(len(data))):
		err = objstore.ErrExist
	case err != nil && !absent(err):
		err = fmt.Errorf("the key is taken, but whether by this write is unknown: %w", err)
	case unsure:
		// It is gone again, or the service dropped its metadata.
		err = errors.New("an answer was lost, and nothing shows whether this write took the key")
	default:
		err = objstore.ErrExist
	}
	return s.explain("create", key, err)
}

func (s *store) Delete(ctx context.Context, key string, _ ...objstore.WriteOption) error {
	if err := s.admitWrite(ctx, key); err != nil {
		return err
	}
	return s.explain("delete", key, s.remove(ctx, key))
}

func (s *store) remove(ctx context.Context, key string) error {
	err := s.try(ctx, func() error {
		_, err := s.client.DeleteObject(ctx, &awss3.DeleteObjectInput{Bucket: &s.bucket, Key: s.locate(key)})
		return err
	})
	if absent(err) {
		return nil
	}
	return err
}

// probe remembers whether the service honours conditional puts.
type probe struct {
	passed atomic.Bool
	turn   chan struct{} // a lock that a context can stop waiting for
	failed bool
}

var errUnconditional = fmt.Errorf("%w: this service does not honour conditional puts (If-None-Match), so writers could overwrite each other's commits: upgrade it or use another; reading still works", errors.ErrUnsupported)

// requireConditionalPuts probes until one probe has given a verdict.
func (s *store) requireConditionalPuts(ctx context.Context) error {
	p := &s.probe
	if p.passed.Load() {
		return nil
	}
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if !p.passed.Load() && !p.failed {
		honoured, err := s.createTwice(ctx)
		if err != nil {
			return err
		}
		p.passed.Store(honoured)
		p.failed = !honoured
	}
	if p.failed {
		return errUnconditional
	}
	return nil
}

// createTwice reports whether the service refuses to create a fresh key twice.
// The key has the shape of an unfinished write, so no listing of ours shows it.
func (s *store) createTwice(ctx context.Context) (refused bool, err error) {
	token := rand.Text()
	key := ".probe-" + token + "#0"
	for i := range 2 {
		taken, _, err := s.putIfAbsent(ctx, key, []byte(token), token)
		if status(err) == http.StatusNotImplemented {
			return false, nil
		}
		if i == 0 && err == nil {
			defer tidy(ctx, func(ctx context.Context) error { return s.remove(ctx, key) })
		}
		if taken || err != nil {
			return taken, err
		}
	}
	return false, nil
}

// tidy removes something that nobody can see, so a failure costs only space.
func tidy(ctx context.Context, remove func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
	defer cancel()
	_ = remove(ctx)
}
