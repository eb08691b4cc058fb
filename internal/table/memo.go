package table

import (
	"cmp"
	"sync/atomic"
)

// memo holds a value from its first success on. Racing callers may each compute
// one, so that none waits on another's context; the cache merges the costly parts.
type memo[T any] struct{ atomic.Pointer[T] }

func (m *memo[T]) get(compute func() (*T, error)) (*T, error) {
	if v := m.Load(); v != nil {
		return v, nil
	}
	v, err := compute()
	if err != nil {
		return nil, err
	}
	m.CompareAndSwap(nil, v)
	return cmp.Or(m.Load(), v), nil
}

// must is get for a computation that cannot fail.
func (m *memo[T]) must(compute func() *T) *T {
	if m.Load() == nil {
		m.CompareAndSwap(nil, compute())
	}
	return m.Load()
}
