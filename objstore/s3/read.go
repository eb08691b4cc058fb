package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// maxPreallocation is how much Get allocates on the word of a header.
const maxPreallocation = 64 << 20

func (s *store) Get(ctx context.Context, key string) ([]byte, error) {
	if err := objkey.Check(key); err != nil {
		return nil, err
	}
	var data bytes.Buffer
	err := s.try(ctx, func() error {
		out, err := s.client.GetObject(ctx, &awss3.GetObjectInput{Bucket: &s.bucket, Key: s.locate(key)})
		if err != nil {
			return err
		}
		defer func() { _ = out.Body.Close() }()
		data.Reset()
		data.Grow(int(min(max(aws.ToInt64(out.ContentLength), 0), maxPreallocation)) + bytes.MinRead)
		_, err = data.ReadFrom(out.Body)
		return err
	})
	if err != nil {
		return nil, s.explainRead("get", key, err)
	}
	return data.Bytes(), nil
}

func (s *store) head(ctx context.Context, key string) (out *awss3.HeadObjectOutput, err error) {
	err = s.try(ctx, func() error {
		out, err = s.client.HeadObject(ctx, &awss3.HeadObjectInput{Bucket: &s.bucket, Key: s.locate(key)})
		return err
	})
	return out, err
}

func (s *store) Stat(ctx context.Context, key string) (objstore.Info, error) {
	if err := objkey.Check(key); err != nil {
		return objstore.Info{}, err
	}
	out, err := s.head(ctx, key)
	if err != nil {
		return objstore.Info{}, s.explainRead("stat", key, err)
	}
	return objstore.Info{Key: key, Size: aws.ToInt64(out.ContentLength), ModTime: aws.ToTime(out.LastModified)}, nil
}

func (s *store) Open(ctx context.Context, key string, size int64) (objstore.Object, error) {
	if err := objkey.Check(key); err != nil {
		return nil, err
	}
	if size < 0 {
		info, err := s.Stat(ctx, key)
		if err != nil {
			return nil, err
		}
		size = info.Size
	}
	return &object{s, key, size}, nil
}

type object struct {
	store *store
	key   string
	size  int64
}

func (o *object) Name() string { return o.store.name(o.key) }
func (o *object) Size() int64  { return o.size }
func (o *object) Close() error { return nil }

func (o *object) ReadAt(ctx context.Context, p []byte, off int64) error {
	if err := objkey.CheckRange(o.Name(), o.size, off, int64(len(p))); err != nil || len(p) == 0 {
		return err
	}
	s := o.store
	err := s.try(ctx, func() error {
		out, err := s.client.GetObject(ctx, &awss3.GetObjectInput{
			Bucket: &s.bucket,
			Key:    s.locate(o.key),
			Range:  aws.String(fmt.Sprintf("bytes=%d-%d", off, off+int64(len(p))-1)),
		})
		if status(err) == http.StatusRequestedRangeNotSatisfiable {
			return fmt.Errorf("it has fewer than the %d bytes expected: %w", o.size, io.ErrUnexpectedEOF)
		}
		if err != nil {
			return err
		}
		defer func() { _ = out.Body.Close() }()
		if err := o.checkAnswer(out, off, int64(len(p))); err != nil {
			return err
		}
		if n, err := io.ReadFull(out.Body, p); err != nil {
			return fmt.Errorf("%w after %d of %d bytes", errBroken, n, len(p))
		}
		return nil
	})
	return s.explainRead("read", o.key, err)
}

// checkAnswer sees that an answer holds the range asked for, of an object of
// the size we know.
func (o *object) checkAnswer(out *awss3.GetObjectOutput, off, n int64) error {
	size := aws.ToInt64(out.ContentLength)
	first, last := int64(0), size-1 // an answer with no range is the whole object
	if out.ContentRange != nil {
		if _, err := fmt.Sscanf(*out.ContentRange, "bytes %d-%d/%d", &first, &last, &size); err != nil {
			return fmt.Errorf("the service sent the unreadable range %q", *out.ContentRange)
		}
	}
	switch {
	case size != o.size:
		return fmt.Errorf("it has %d bytes where %d were expected: %w", size, o.size, io.ErrUnexpectedEOF)
	case first != off || last != off+n-1:
		return fmt.Errorf("the service sent bytes %d-%d for %d-%d: it must support ranged reads", first, last, off, off+n-1)
	}
	return nil
}

func (s *store) List(ctx context.Context, dir string) iter.Seq2[objstore.Info, error] {
	return func(yield func(objstore.Info, error) bool) {
		prefix, err := objkey.Prefix(dir)
		if err == nil {
			err = s.explain("list", prefix, s.list(ctx, prefix, yield))
		}
		if err != nil {
			yield(objstore.Info{}, err)
		}
	}
}

func (s *store) list(ctx context.Context, prefix string, yield func(objstore.Info, error) bool) error {
	in := &awss3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: s.locate(prefix)}
	var previous string
	for {
		var page *awss3.ListObjectsV2Output
		err := s.try(ctx, func() (err error) {
			page, err = s.client.ListObjectsV2(ctx, in)
			return err
		})
		if err != nil {
			return err
		}
		for _, entry := range page.Contents {
			// Consoles make "folder/" markers, which are no objects of ours.
			key, ok := strings.CutPrefix(aws.ToString(entry.Key), s.prefix)
			if !ok || objkey.Check(key) != nil {
				continue
			}
			// Callers take the first manifest listed for the newest.
			if key <= previous {
				return fmt.Errorf("the service listed %q after %q: it must list keys in order", key, previous)
			}
			previous = key
			if !yield(objstore.Info{Key: key, Size: aws.ToInt64(entry.Size), ModTime: aws.ToTime(entry.LastModified)}, nil) {
				return nil
			}
		}
		if !aws.ToBool(page.IsTruncated) {
			return nil
		}
		if next := aws.ToString(page.NextContinuationToken); next == "" || next == aws.ToString(in.ContinuationToken) {
			return errors.New("the service cut the listing short and gave no way to go on")
		}
		in.ContinuationToken = page.NextContinuationToken
	}
}
