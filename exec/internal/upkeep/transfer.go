package upkeep

import (
	"context"
	"io"
	"sync"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// transfer copies a file between stores and checks it on the way. The copy appears
// only if it is whole, and only after beforeCommit, which may be nil, has succeeded.
func transfer(ctx context.Context, from, to objstore.Store, f file, beforeCommit func() error) (size int64, _ error) {
	obj, err := from.Open(ctx, f.Key, -1)
	if err != nil {
		return 0, err
	}
	defer obj.Close()
	return obj.Size(), copyObject(ctx, obj, to, f.Key, func(obj objstore.Object) error {
		if _, err := f.read(ctx, obj); err != nil || beforeCommit == nil {
			return err
		}
		return beforeCommit()
	})
}

// copyObject writes an object to a key if check accepts it. What check reads in
// order from the start is not read again.
func copyObject(ctx context.Context, obj objstore.Object, to objstore.Store, key string, check func(objstore.Object) error) error {
	w, err := to.NewWriter(ctx, key)
	if err != nil {
		return err
	}
	defer w.Abort()
	t := &tee{Object: obj, w: w}
	// The end of a file has its metadata, which a check reads first. Holding it means
	// that the bytes written are those that were checked, and that a small file takes one request.
	t.tail = make([]byte, min(obj.Size(), 1<<20))
	if err := obj.ReadAt(ctx, t.tail, obj.Size()-int64(len(t.tail))); err != nil {
		return err
	}
	if err := check(t); err != nil {
		return err
	}
	buffer := make([]byte, min(4<<20, obj.Size()-t.next))
	for t.next < obj.Size() {
		if err := t.ReadAt(ctx, buffer[:min(int64(len(buffer)), obj.Size()-t.next)], t.next); err != nil {
			return err
		}
	}
	return w.Commit()
}

// tee writes out the bytes of an object as reads reach them in order.
type tee struct {
	objstore.Object
	tail []byte

	mu   sync.Mutex
	w    io.Writer
	next int64
}

func (t *tee) ReadAt(ctx context.Context, p []byte, off int64) error {
	if err := objkey.CheckRange(t.Name(), t.Size(), off, int64(len(p))); err != nil {
		return err
	}
	held := t.Size() - int64(len(t.tail))
	fetch := max(0, min(int64(len(p)), held-off))
	if fetch > 0 {
		if err := t.Object.ReadAt(ctx, p[:fetch], off); err != nil {
			return err
		}
	}
	copy(p[fetch:], t.tail[max(0, off-held):])
	t.mu.Lock()
	defer t.mu.Unlock()
	if end := off + int64(len(p)); off <= t.next && t.next < end {
		if _, err := t.w.Write(p[t.next-off:]); err != nil {
			return err
		}
		t.next = end
	}
	return nil
}
