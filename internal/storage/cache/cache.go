// Package cache keeps decoded, immutable things in a bounded amount of memory.
//
// A key names one value for ever (a file name, an index UUID), so nothing is
// ever invalidated. Keys are comparable values; each user declares its own key
// type, which keeps users apart and ties a key to one type of value. Values are
// shared between goroutines and must not be changed.
//
// A hit takes no lock. Eviction is second-chance FIFO, so what one scan touches
// once leaves before what is used again. A nil *Cache holds nothing.
package cache

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"
)

// overhead is charged for each entry, so that tiny values are bounded too. It is
// about what the entry, its key and its places in the map and the queue take.
const overhead = 384

// Cache is safe for concurrent use.
type Cache struct {
	limit   int64
	entries sync.Map // key to *entry; changed only under mu
	loading sync.Map // key to *flight

	mu    sync.Mutex
	queue list.List // of *entry, oldest first
	size  int64
}

type entry struct {
	key   any
	value atomic.Pointer[any] // nil once evicted, as a Ref may outlive that
	size  int64
	used  atomic.Bool
	place *list.Element
}

// New returns a cache that holds at most limit bytes.
func New(limit int64) *Cache { return &Cache{limit: limit} }

// Limit returns the most bytes that the cache holds.
func (c *Cache) Limit() int64 {
	if c == nil {
		return 0
	}
	return c.limit
}

// Size returns the bytes now charged to the cache.
func (c *Cache) Size() int64 {
	if c == nil {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size
}

// Peek returns the value under key if the cache holds it.
func Peek[V any](c *Cache, key any) (value V, ok bool) { return read[V](c.find(key)) }

func (c *Cache) find(key any) *entry {
	if c == nil {
		return nil
	}
	found, _ := c.entries.Load(key)
	e, _ := found.(*entry)
	return e
}

func read[V any](e *entry) (value V, ok bool) {
	if e == nil {
		return value, false
	}
	held := e.value.Load()
	if held == nil {
		return value, false
	}
	if !e.used.Load() {
		e.used.Store(true)
	}
	if *held != nil {
		value = (*held).(V)
	}
	return value, true
}

// Ref finds a value again without hashing its key, for as long as the cache
// keeps it. The zero Ref finds nothing. It is safe for concurrent use.
type Ref[V any] struct{ entry atomic.Pointer[entry] }

// Peek returns the value that r was last pointed at.
func (r *Ref[V]) Peek() (value V, ok bool) { return read[V](r.entry.Load()) }

// Point points r at the value under key, and returns it if the cache holds it.
func (r *Ref[V]) Point(c *Cache, key any) (value V, ok bool) {
	e := c.find(key)
	if e != nil {
		r.entry.Store(e)
	}
	return read[V](e)
}

// flight is one load, which those who want the same key wait for.
type flight[V any] struct {
	done   chan struct{}
	value  V
	loaded bool
}

// Get returns the value under key, calling load for it and its size in bytes if
// the cache lacks it. Callers that want one key at once share one load. An
// error goes only to the caller whose load gave it, as it may come of that
// caller's context; the others try again. load must not Get its own key.
func Get[V any, K comparable](ctx context.Context, c *Cache, key K, load func() (V, int64, error)) (V, error) {
	if c == nil {
		value, _, err := load()
		return value, err
	}
	for {
		if value, ok := Peek[V](c, key); ok {
			return value, nil
		}
		found, underWay := c.loading.LoadOrStore(key, &flight[V]{done: make(chan struct{})})
		f := found.(*flight[V])
		if !underWay {
			return f.run(c, key, load)
		}
		select {
		case <-f.done:
			if f.loaded {
				return f.value, nil
			}
		case <-ctx.Done():
			var none V
			return none, ctx.Err()
		}
	}
}

func (f *flight[V]) run(c *Cache, key any, load func() (V, int64, error)) (V, error) {
	defer close(f.done)
	defer c.loading.Delete(key)
	// Another flight may have landed since the caller looked.
	if f.value, f.loaded = Peek[V](c, key); f.loaded {
		return f.value, nil
	}
	value, size, err := load()
	if err == nil {
		f.value, f.loaded = value, true
		Put(c, key, value, size)
	}
	return value, err
}

// Put stores a value of size bytes under key, in place of any other. A value
// too large for the cache is not kept and evicts nothing else.
func Put[V any](c *Cache, key any, value V, size int64) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if old, ok := c.entries.Load(key); ok {
		c.remove(old.(*entry))
	}
	size = max(size, 0)
	if size > c.limit-overhead {
		return
	}
	e := &entry{key: key, size: size + overhead}
	e.value.Store(new(any(value)))
	// Readers can mark entries as fast as we clear them, so chances are counted.
	for chances := c.queue.Len(); e.size > c.limit-c.size; chances-- {
		oldest := c.queue.Front().Value.(*entry)
		if oldest.used.Swap(false) && chances > 0 {
			c.queue.MoveToBack(oldest.place)
		} else {
			c.remove(oldest)
		}
	}
	e.place = c.queue.PushBack(e)
	c.size += e.size
	c.entries.Store(key, e)
}

// Forget drops the value under key, for a caller that knows that nobody will want it again.
func (c *Cache) Forget(key any) {
	if c.find(key) == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.find(key); e != nil {
		c.remove(e)
	}
}

func (c *Cache) remove(e *entry) {
	c.entries.Delete(e.key)
	e.value.Store(nil)
	c.queue.Remove(e.place)
	c.size -= e.size
}
