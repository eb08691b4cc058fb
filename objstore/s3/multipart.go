package s3

import (
	"bytes"
	"context"
	"crypto/rand"
	"io/fs"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"github.com/omnigraph-go/omnigraph/objstore"
)

const (
	firstPartSize = 8 << 20 // S3 takes no less than 5 MiB, but for the last part
	partsInFlight = 4
)

// partSize is the size of the part after n others. S3 allows 10,000, so after
// the first 2,000 the size doubles every 1,000, which reaches 1.5 TiB. Until
// then all are equal, as some services require.
func partSize(n int) int { return firstPartSize << min(max(n/1000-1, 0), 6) }

// writer sends an object of up to one part as a single put, and a larger one
// as a multipart upload.
type writer struct {
	ctx   context.Context
	store *store
	key   string
	buf   []byte
	err   error // the first failure, or fs.ErrClosed

	uploadID *string // nil unless an upload is open
	token    string
	parts    []*types.CompletedPart
	sending  *errgroup.Group
	sendCtx  context.Context
	stop     context.CancelFunc
}

func (s *store) NewWriter(ctx context.Context, key string) (objstore.Writer, error) {
	if err := s.admitWrite(ctx, key); err != nil {
		return nil, err
	}
	return &writer{ctx: ctx, store: s, key: key}, nil
}

func (w *writer) Write(p []byte) (n int, err error) {
	for w.err == nil && n < len(p) {
		room := partSize(len(w.parts)) - len(w.buf)
		if room == 0 {
			w.err = w.sendPart()
			w.buf = make([]byte, 0, partSize(len(w.parts)))
			continue
		}
		room = min(room, len(p)-n)
		w.buf = append(w.buf, p[n:n+room]...)
		n += room
	}
	return n, w.store.explain("write", w.key, w.err)
}

func (w *writer) begin() error {
	s := w.store
	w.token = rand.Text()
	return s.try(w.ctx, func() error {
		out, err := s.client.CreateMultipartUpload(w.ctx, &awss3.CreateMultipartUploadInput{
			Bucket: &s.bucket, Key: s.locate(w.key), Metadata: map[string]string{tokenField: w.token},
		})
		if err != nil {
			return err
		}
		w.uploadID = aws.String(aws.ToString(out.UploadId))
		w.sendCtx, w.stop = context.WithCancel(w.ctx)
		w.sending, w.sendCtx = errgroup.WithContext(w.sendCtx)
		w.sending.SetLimit(partsInFlight)
		return nil
	})
}

// sendPart starts to upload the buffer, waiting while too many others are in
// flight, and reports the failure of any earlier part.
func (w *writer) sendPart() error {
	if w.uploadID == nil {
		if err := w.begin(); err != nil {
			return err
		}
	}
	s, data := w.store, w.buf
	part := &types.CompletedPart{PartNumber: aws.Int32(int32(len(w.parts) + 1))}
	w.parts = append(w.parts, part)
	w.sending.Go(func() error {
		return s.try(w.sendCtx, func() error {
			out, err := s.client.UploadPart(w.sendCtx, &awss3.UploadPartInput{
				Bucket: &s.bucket, Key: s.locate(w.key), UploadId: w.uploadID, PartNumber: part.PartNumber, Body: bytes.NewReader(data),
			})
			if err == nil {
				part.ETag = out.ETag
			}
			return err
		})
	})
	return context.Cause(w.sendCtx)
}

func (w *writer) Commit() error {
	defer w.Abort()
	err := w.err
	if err == nil && w.uploadID == nil {
		return w.store.Put(w.ctx, w.key, w.buf)
	}
	if err == nil {
		err = w.sendPart()
	}
	if err == nil {
		err = w.sending.Wait()
	}
	if err == nil {
		err = w.complete()
	}
	return w.store.explain("write", w.key, err)
}

func (w *writer) complete() error {
	s := w.store
	upload := &types.CompletedMultipartUpload{}
	for _, part := range w.parts {
		upload.Parts = append(upload.Parts, *part)
	}
	err := s.try(w.ctx, func() error {
		_, err := s.client.CompleteMultipartUpload(w.ctx, &awss3.CompleteMultipartUploadInput{
			Bucket: &s.bucket, Key: s.locate(w.key), UploadId: w.uploadID, MultipartUpload: upload,
		})
		return err
	})
	if err != nil {
		// A retry finds no such upload if an attempt that we never heard from completed it.
		if found, headErr := s.head(w.ctx, w.key); headErr != nil || found.Metadata[tokenField] != w.token {
			return err
		}
	}
	w.stop()
	w.uploadID = nil
	return nil
}

func (w *writer) Abort() {
	w.buf, w.err = nil, fs.ErrClosed
	if w.uploadID == nil {
		return
	}
	w.stop()
	_ = w.sending.Wait()
	s := w.store
	tidy(w.ctx, func(ctx context.Context) error {
		return s.try(ctx, func() error {
			_, err := s.client.AbortMultipartUpload(ctx, &awss3.AbortMultipartUploadInput{Bucket: &s.bucket, Key: s.locate(w.key), UploadId: w.uploadID})
			return err
		})
	})
	w.uploadID = nil
}
