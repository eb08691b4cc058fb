package omnigraph

import (
	"errors"
	"io"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
)

// sourceLog keeps a transaction that is repeated from loading nothing, without
// notice, out of a source that its first run has used up.
type sourceLog struct {
	mu     sync.Mutex
	starts map[io.Seeker]int64
	// gave says, for each source of any run in order, whether it has ever given anything.
	gave []bool
	next int // of this run
}

func (l *sourceLog) restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.next = 0
	for seeker, start := range l.starts {
		// One that the function opened itself may be closed by now, and is not used again.
		_, _ = seeker.Seek(start, io.SeekStart)
	}
	clear(l.starts)
}

// watch returns the same sources, and a function to call once they have been read.
func (l *sourceLog) watch(sources []Source) (_ []Source, check func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sources = slices.Clone(sources)
	first, uses := l.next, make([]sourceUse, len(sources))
	for i := range sources {
		if l.next++; l.next > len(l.gave) {
			l.gave = append(l.gave, false)
		}
		if !l.canRewind(sources[i].Reader) && !sources[i].repeatable {
			uses[i].watch(&sources[i])
		}
	}
	return sources, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		for i := range uses {
			if uses[i].gave.Load() {
				l.gave[first+i] = true
			} else if uses[i].ended.Load() && l.gave[first+i] {
				return invalid("the transaction is being repeated, and source %d, %q, is empty now: make it inside the transaction's function", i+1, sources[i].Name)
			}
		}
		return nil
	}
}

func (l *sourceLog) canRewind(r io.Reader) bool {
	seeker, ok := r.(io.Seeker)
	if !ok || !reflect.ValueOf(r).Comparable() {
		return false
	}
	start, err := seeker.Seek(0, io.SeekCurrent)
	if _, known := l.starts[seeker]; err == nil && !known {
		if l.starts == nil {
			l.starts = map[io.Seeker]int64{}
		}
		l.starts[seeker] = start
	}
	return err == nil
}

// sourceUse notes whether a source gives anything, and whether it is read to its end.
type sourceUse struct {
	reader      io.Reader
	gave, ended atomic.Bool
}

func (u *sourceUse) watch(s *Source) {
	if values := s.values; values != nil {
		s.values = func(yield func(any, error) bool) {
			for v, err := range values {
				if u.gave.Store(true); !yield(v, err) {
					return
				}
			}
			u.ended.Store(true)
		}
	} else if s.Reader != nil {
		u.reader, s.Reader = s.Reader, u
	}
}

func (u *sourceUse) Read(p []byte) (int, error) {
	n, err := u.reader.Read(p)
	if n > 0 {
		u.gave.Store(true)
	}
	u.ended.Store(errors.Is(err, io.EOF))
	return n, err
}
