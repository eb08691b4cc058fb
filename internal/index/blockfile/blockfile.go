// Package blockfile reads an immutable index file in place: through a mapping
// on a local Unix disk, and elsewhere by aligned blocks kept in a cache.
//
// A mapping is released once its File is garbage. Whoever uses bytes from a
// File, or any view of them, therefore keeps the File reachable until the last
// use, with [runtime.KeepAlive] if nothing else does. The bytes are read-only.
package blockfile

import (
	"context"
	"fmt"
	"math"
	"runtime"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/storage/cache"
	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// smallFile is the size up to which a file is copied instead of mapped. A
// process may hold only so many mappings, and the collector feels no pressure
// from them.
const smallFile = 16 << 10

// File is safe for concurrent use and needs no closing.
type File struct {
	name string
	size int64

	data []byte // the whole file, if object is nil
	// ending is the last bytes of a file that is mapped, as they were when it was opened.
	ending [4]byte
	mapped bool

	object objstore.Object
	cache  *cache.Cache
}

// Range is Len bytes from offset Off.
type Range struct{ Off, Len int64 }

// mapper is an object that can lend its whole content, past its Close.
type mapper interface {
	Map() (data []byte, release func())
}

// Open opens an object that never changes. size is its length, or -1 if
// unknown. With a nil cache, an unmapped file reads exactly the ranges asked for.
func Open(ctx context.Context, store objstore.Store, key string, size int64, c *cache.Cache) (*File, error) {
	object, err := store.Open(ctx, key, size)
	if err != nil {
		return nil, err
	}
	closeObject := func(o objstore.Object) { _ = o.Close() }
	f := &File{name: object.Name(), size: object.Size()}
	if size >= 0 && size != f.size {
		closeObject(object)
		return nil, fault.New(fault.Damaged, "%s has %d bytes where %d were written: the file is damaged", f.name, f.size, size)
	}
	if m, ok := object.(mapper); ok {
		if f.size <= smallFile {
			defer closeObject(object)
			f.data = make([]byte, f.size)
			if err := object.ReadAt(ctx, f.data, 0); err != nil {
				return nil, err
			}
			return f, nil
		}
		if data, release := m.Map(); data != nil {
			defer closeObject(object)
			f.data, f.mapped = data, true
			runtime.AddCleanup(f, func(release func()) { release() }, register(f.name, data, release))
			return f, object.ReadAt(ctx, f.ending[:], f.size-int64(len(f.ending)))
		}
	}
	f.object, f.cache = object, c
	runtime.AddCleanup(f, closeObject, object)
	return f, nil
}

// FromBytes returns a File over b, which must not change afterwards.
func FromBytes(b []byte) *File {
	return &File{name: "in-memory index", size: int64(len(b)), data: b}
}

// FromObject returns a File that reads exactly the ranges asked for from an object, and does not close it.
func FromObject(object objstore.Object) *File {
	return &File{name: object.Name(), size: object.Size(), object: object}
}

// Name names the file in error messages.
func (f *File) Name() string { return f.name }

// Size is the file's length in bytes.
func (f *File) Size() int64 { return f.size }

// Mapped returns the whole file if it can be addressed with no I/O calls, and
// nil otherwise.
func (f *File) Mapped() []byte { return f.data }

// Bytes returns n bytes from offset off. A range that is not inside the file
// fails with [io.ErrUnexpectedEOF] before anything is allocated, so both
// numbers may come straight from a damaged file.
func (f *File) Bytes(ctx context.Context, off, n int64) ([]byte, error) {
	if err := objkey.CheckRange(f.name, f.size, off, n); err != nil {
		return nil, err
	}
	switch {
	case f.object == nil:
		return f.data[off : off+n : off+n], nil
	case n == 0:
		return nil, nil
	case n > math.MaxInt-2*blockSize:
		return nil, fmt.Errorf("%s: %d bytes are too many to read at once on this machine", f.name, n)
	case f.cache == nil:
		return f.read(ctx, off, off+n)
	}
	return f.throughCache(ctx, off, n)
}

// read fetches the bytes from off up to end or the end of the file.
func (f *File) read(ctx context.Context, off, end int64) ([]byte, error) {
	defer runtime.KeepAlive(f) // or the object could be closed under the read
	data := make([]byte, min(end, f.size)-off)
	if err := f.object.ReadAt(ctx, data, off); err != nil {
		return nil, err
	}
	return data, nil
}
