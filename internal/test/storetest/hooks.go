package storetest

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Kind is a kind of storage operation: what is one request to a remote store.
type Kind string

// NewWriter, Write and Abort are not operations, as nobody else can see them,
// and nor is an Open that is given the size. Any other Open is a Stat.
const (
	Get    Kind = "get"
	Read   Kind = "read" // Object.ReadAt
	Stat   Kind = "stat"
	List   Kind = "list"
	Put    Kind = "put"
	Create Kind = "create"
	Commit Kind = "commit" // Writer.Commit
	Delete Kind = "delete"
)

// Writes reports whether the kind can change the store.
func (k Kind) Writes() bool { return k == Put || k == Create || k == Commit || k == Delete }

// Op is one storage operation.
type Op struct {
	Kind Kind
	// Key is the object, or the folder of a List.
	Key string
	// Size is the bytes moved, or the objects listed. That of a Get or List is
	// known only afterwards.
	Size   int64
	NoSync bool
}

func (op Op) String() string { return string(op.Kind) + " " + op.Key }

// ErrInjected is a fault for hooks to return.
var ErrInjected = errors.New("injected storage fault")

// Hooks run on the goroutine of the operation, may block it, and may be nil.
type Hooks struct {
	// Before runs first. If it fails, the operation fails without happening,
	// and After is not called.
	Before func(ctx context.Context, op Op) error
	// After gets the operation's result and returns what the caller sees. An
	// error in place of nil is an answer lost after the operation took effect.
	After func(ctx context.Context, op Op, err error) error
}

// Wrap returns inner with hooks around every operation. The result behaves as
// a remote store does: nothing is mapped, and deleting an object fails the
// reads of those who have it open.
func Wrap(inner objstore.Store, hooks Hooks) objstore.Store {
	return &wrapper{inner, func(ctx context.Context, op *Op, run func() error) error {
		if hooks.Before != nil {
			if err := hooks.Before(ctx, *op); err != nil {
				return err
			}
		}
		err := run()
		if hooks.After != nil {
			err = hooks.After(ctx, *op, err)
		}
		return err
	}}
}

type wrapper struct {
	inner  objstore.Store
	around func(ctx context.Context, op *Op, run func() error) error
}

func (w *wrapper) URI() string { return w.inner.URI() }

func (w *wrapper) Get(ctx context.Context, key string) (data []byte, err error) {
	op := Op{Kind: Get, Key: key}
	err = w.around(ctx, &op, func() (err error) {
		data, err = w.inner.Get(ctx, key)
		op.Size = int64(len(data))
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (w *wrapper) Stat(ctx context.Context, key string) (info objstore.Info, err error) {
	err = w.around(ctx, &Op{Kind: Stat, Key: key}, func() (err error) {
		info, err = w.inner.Stat(ctx, key)
		return err
	})
	if err != nil {
		return objstore.Info{}, err
	}
	return info, nil
}

func (w *wrapper) Open(ctx context.Context, key string, size int64) (objstore.Object, error) {
	if err := objkey.Check(key); err != nil {
		return nil, err
	}
	if size < 0 {
		info, err := w.Stat(ctx, key)
		if err != nil {
			return nil, err
		}
		size = info.Size
	}
	return &wrappedObject{w, key, size}, nil
}

func (w *wrapper) List(ctx context.Context, dir string) iter.Seq2[objstore.Info, error] {
	return func(yield func(objstore.Info, error) bool) {
		var infos []objstore.Info
		op := Op{Kind: List, Key: dir}
		err := w.around(ctx, &op, func() error {
			for info, err := range w.inner.List(ctx, dir) {
				if err != nil {
					return err
				}
				infos = append(infos, info)
				op.Size++
			}
			return nil
		})
		if err != nil {
			yield(objstore.Info{}, err)
			return
		}
		for _, info := range infos {
			if !yield(info, nil) {
				return
			}
		}
	}
}

func (w *wrapper) Put(ctx context.Context, key string, data []byte, opts ...objstore.WriteOption) error {
	op := Op{Kind: Put, Key: key, Size: int64(len(data)), NoSync: slices.Contains(opts, objstore.NoSync)}
	return w.around(ctx, &op, func() error { return w.inner.Put(ctx, key, data, opts...) })
}

func (w *wrapper) Create(ctx context.Context, key string, data []byte) error {
	op := Op{Kind: Create, Key: key, Size: int64(len(data))}
	return w.around(ctx, &op, func() error { return w.inner.Create(ctx, key, data) })
}

func (w *wrapper) Delete(ctx context.Context, key string, opts ...objstore.WriteOption) error {
	op := Op{Kind: Delete, Key: key, NoSync: slices.Contains(opts, objstore.NoSync)}
	return w.around(ctx, &op, func() error { return w.inner.Delete(ctx, key, opts...) })
}

func (w *wrapper) NewWriter(ctx context.Context, key string) (objstore.Writer, error) {
	inner, err := w.inner.NewWriter(ctx, key)
	if err != nil {
		return nil, err
	}
	return &wrappedWriter{Writer: inner, ctx: ctx, store: w, op: Op{Kind: Commit, Key: key}}, nil
}

type wrappedObject struct {
	store *wrapper
	key   string
	size  int64
}

func (o *wrappedObject) Name() string { return o.store.URI() + "/" + o.key }
func (o *wrappedObject) Size() int64  { return o.size }
func (o *wrappedObject) Close() error { return nil }

func (o *wrappedObject) ReadAt(ctx context.Context, p []byte, off int64) error {
	return o.store.around(ctx, &Op{Kind: Read, Key: o.key, Size: int64(len(p))}, func() error {
		object, err := o.store.inner.Open(ctx, o.key, o.size)
		if err != nil {
			return err
		}
		return errors.Join(object.ReadAt(ctx, p, off), object.Close())
	})
}

type wrappedWriter struct {
	objstore.Writer
	ctx   context.Context
	store *wrapper
	op    Op
}

func (w *wrappedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.op.Size += int64(n)
	return n, err
}

func (w *wrappedWriter) Commit() error {
	defer w.Abort()
	return w.store.around(w.ctx, &w.op, w.Writer.Commit)
}
