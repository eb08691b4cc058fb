package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	firstBackoff = 25 * time.Millisecond
	maxBackoff   = 4 * time.Second
	// slowestUpload, in bytes a second, sets how long a request's body may take.
	slowestUpload = 32 << 10
)

var (
	errStalled = errors.New("the service stopped answering")
	// errBroken marks an answer that ended early. It hides the cause from
	// errors.Is, as io.ErrUnexpectedEOF means a short object to our callers.
	errBroken = errors.New("the answer broke off")
)

// try runs attempt until it succeeds, fails for good or has used its attempts.
func (s *store) try(ctx context.Context, attempt func() error) error {
	backoff := firstBackoff
	for n := 1; ctx.Err() == nil; n++ {
		err := attempt()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case !transient(err):
			return err
		case n >= s.attempts:
			// Only the text is kept: the outcome is unknown, whatever the cause was.
			return fmt.Errorf("gave up after %d attempts: %s", n, err.Error())
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
		}
		backoff = min(2*backoff, maxBackoff)
	}
	return ctx.Err()
}

func transient(err error) bool {
	switch status(err) {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusConflict:
		// Another request for the key was under way. It may yet fail, so this
		// says nothing of whether the key is taken. The last code is versitygw's,
		// for a put whose folder a delete of its neighbour has just pruned.
		return slices.Contains([]string{"ConditionalRequestConflict", "OperationAborted", "ExistingObjectIsDirectory"}, code(err))
	}
	return errors.Is(err, errBroken) || errors.Is(err, errStalled) || code(err) == "InternalError" ||
		retry.IsErrorRetryables(retry.DefaultRetryables).IsErrorRetryable(err) == aws.TrueTernary
}

// status is the HTTP status behind err, or 0 if no answer came.
func status(err error) int {
	if answer, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return answer.HTTPStatusCode()
	}
	return 0
}

// code is the S3 error code behind err, if any.
func code(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}

// absent reports that the bucket has no such key. A missing bucket is a fault
// of configuration, and must not read as an empty store.
func absent(err error) bool {
	return status(err) == http.StatusNotFound && (code(err) == "NoSuchKey" || code(err) == "NotFound")
}

// explain names the object in a failure, and the way out where there is one.
func (s *store) explain(op, key string, err error) error {
	switch {
	case err == nil:
		return nil
	case code(err) == "NoSuchBucket":
		err = fmt.Errorf("there is no bucket %s: create it, or check the endpoint (%w)", s.bucket, err)
	case status(err) == http.StatusForbidden:
		err = fmt.Errorf("%w: check the AWS credentials, and that they may list the bucket (%w)", fs.ErrPermission, err)
	case status(err) == http.StatusMovedPermanently:
		err = fmt.Errorf("the bucket is in another region: set AWS_REGION (%w)", err)
	}
	return &fs.PathError{Op: op, Path: s.name(key), Err: err}
}

// explainRead is explain for a request that needs its object to exist.
func (s *store) explainRead(op, key string, err error) error {
	if absent(err) {
		err = objstore.ErrNotExist
	}
	return s.explain(op, key, err)
}

// watchdog ends a request during which the service falls silent. A deadline on
// the whole request would have to be too long for small ones or too short for
// large ones.
type watchdog struct {
	client  aws.HTTPClient
	timeout time.Duration
}

func (w *watchdog) Do(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	upload := time.Duration(max(req.ContentLength, 0)/slowestUpload) * time.Second
	body := &watchedBody{timeout: w.timeout, cancel: cancel}
	body.timer = time.AfterFunc(w.timeout+upload, func() { cancel(errStalled) })
	resp, err := w.client.Do(req.WithContext(ctx))
	if err != nil {
		body.timer.Stop()
		cancel(nil)
		return nil, err
	}
	body.ReadCloser, resp.Body = resp.Body, body
	return resp, nil
}

type watchedBody struct {
	io.ReadCloser
	timeout time.Duration
	timer   *time.Timer
	cancel  context.CancelCauseFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: %s", errBroken, err.Error())
	}
	return n, err
}

func (b *watchedBody) Close() error {
	defer b.cancel(nil)
	b.timer.Stop()
	return b.ReadCloser.Close()
}
