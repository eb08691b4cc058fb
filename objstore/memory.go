package objstore

import (
	"context"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/objkey"
)

// memory groups objects by folder, so that listing a small folder stays cheap
// beside a large one. Stored bytes never change, so readers and clones share them.
type memory struct {
	uri     string
	mu      sync.RWMutex
	folders map[string]map[string]memoryEntry // by folder with its slash, then by key
}

type memoryEntry struct {
	data    []byte
	modTime time.Time
}

var memoryStores atomic.Uint64

// NewMemory returns an empty store that lives as long as it is referenced.
// No two have the same URI.
func NewMemory() Store { return newMemory() }

func newMemory() *memory {
	return &memory{
		uri:     fmt.Sprintf("memory://%d", memoryStores.Add(1)),
		folders: map[string]map[string]memoryEntry{},
	}
}

// Clone returns an independent store with the same objects. Tests reach it
// through internal/test/storetest.
func (m *memory) Clone() Store {
	m.mu.RLock()
	defer m.mu.RUnlock()
	clone := newMemory()
	for name, folder := range m.folders {
		clone.folders[name] = maps.Clone(folder)
	}
	return clone
}

func (m *memory) URI() string { return m.uri }

func (m *memory) name(key string) string { return m.uri + "/" + key }

// admit is the check at the start of every call that names an object.
func admit(ctx context.Context, key string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return objkey.Check(key)
}

func (m *memory) find(ctx context.Context, key string) (memoryEntry, error) {
	if err := admit(ctx, key); err != nil {
		return memoryEntry{}, err
	}
	folder, _ := path.Split(key)
	m.mu.RLock()
	defer m.mu.RUnlock()
	entry, ok := m.folders[folder][key]
	if !ok {
		return entry, &fs.PathError{Op: "open", Path: m.name(key), Err: ErrNotExist}
	}
	return entry, nil
}

func (m *memory) Get(ctx context.Context, key string) ([]byte, error) {
	entry, err := m.find(ctx, key)
	return entry.data, err
}

func (m *memory) Open(ctx context.Context, key string, _ int64) (Object, error) {
	entry, err := m.find(ctx, key)
	if err != nil {
		return nil, err
	}
	return &memoryObject{name: m.name(key), data: entry.data}, nil
}

func (m *memory) Stat(ctx context.Context, key string) (Info, error) {
	entry, err := m.find(ctx, key)
	if err != nil {
		return Info{}, err
	}
	return entry.info(key), nil
}

func (e memoryEntry) info(key string) Info {
	return Info{Key: key, Size: int64(len(e.data)), ModTime: e.modTime}
}

func (m *memory) List(ctx context.Context, dir string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		prefix, err := objkey.Prefix(dir)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			yield(Info{}, err)
			return
		}
		for _, info := range m.below(prefix) {
			if !yield(info, nil) {
				return
			}
		}
	}
}

func (m *memory) below(prefix string) []Info {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var infos []Info
	for name, folder := range m.folders {
		if strings.HasPrefix(name, prefix) {
			for key, entry := range folder {
				infos = append(infos, entry.info(key))
			}
		}
	}
	slices.SortFunc(infos, func(a, b Info) int { return strings.Compare(a.Key, b.Key) })
	return infos
}

func (m *memory) Put(ctx context.Context, key string, data []byte, _ ...WriteOption) error {
	return m.set(ctx, key, slices.Clone(data), replace)
}

func (m *memory) Create(ctx context.Context, key string, data []byte) error {
	return m.set(ctx, key, slices.Clone(data), exclusive)
}

// set takes ownership of data.
func (m *memory) set(ctx context.Context, key string, data []byte, mode writeMode) error {
	if err := admit(ctx, key); err != nil {
		return err
	}
	folder, _ := path.Split(key)
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, taken := m.folders[folder][key]; taken && mode == exclusive {
		return &fs.PathError{Op: "create", Path: m.name(key), Err: ErrExist}
	}
	if m.folders[folder] == nil {
		m.folders[folder] = map[string]memoryEntry{}
	}
	m.folders[folder][key] = memoryEntry{data: slices.Clip(data), modTime: time.Now()}
	return nil
}

func (m *memory) NewWriter(ctx context.Context, key string) (Writer, error) {
	if err := admit(ctx, key); err != nil {
		return nil, err
	}
	return &memoryWriter{ctx: ctx, store: m, key: key}, nil
}

func (m *memory) Delete(ctx context.Context, key string, _ ...WriteOption) error {
	if err := admit(ctx, key); err != nil {
		return err
	}
	folder, _ := path.Split(key)
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.folders[folder], key)
	if len(m.folders[folder]) == 0 {
		delete(m.folders, folder)
	}
	return nil
}

type memoryObject struct {
	name string
	data []byte
}

func (o *memoryObject) Name() string { return o.name }
func (o *memoryObject) Size() int64  { return int64(len(o.data)) }
func (o *memoryObject) Close() error { return nil }

// Map lends internal/index/blockfile the object's bytes.
func (o *memoryObject) Map() (data []byte, release func()) { return o.data, func() {} }

func (o *memoryObject) ReadAt(ctx context.Context, p []byte, off int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := objkey.CheckRange(o.name, o.Size(), off, int64(len(p))); err != nil {
		return err
	}
	copy(p, o.data[off:])
	return nil
}

type memoryWriter struct {
	ctx   context.Context
	store *memory
	key   string
	data  []byte
	ended bool
}

func (w *memoryWriter) check() error {
	if w.ended {
		return &fs.PathError{Op: "write", Path: w.store.name(w.key), Err: fs.ErrClosed}
	}
	return w.ctx.Err()
}

func (w *memoryWriter) Write(p []byte) (int, error) {
	if err := w.check(); err != nil {
		return 0, err
	}
	w.data = append(w.data, p...)
	return len(p), nil
}

func (w *memoryWriter) Commit() error {
	defer w.Abort()
	if err := w.check(); err != nil {
		return err
	}
	return w.store.set(w.ctx, w.key, w.data, replace)
}

func (w *memoryWriter) Abort() { w.data, w.ended = nil, true }
