package server

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

// body reads a request's body within its limit, its actor's quota and the stall
// timeout. Every failure is an *api.Error, never an [io.ErrUnexpectedEOF] that a
// reader above might take for the end of the data.
type body struct {
	from     io.Reader
	declared int64 // -1 if unknown
	conn     *http.ResponseController
	stall    time.Duration

	// A cancelled load may still be reading when its request has ended.
	mu                   sync.Mutex
	quota                *guard.Quota // while the request is admitted
	limit, read, charged int64
	err                  error         // io.EOF at the end
	reading              chan struct{} // closed when the latest read has set err
}

func newBody(w http.ResponseWriter, r *http.Request, stall time.Duration) *body {
	b := &body{from: r.Body, declared: r.ContentLength, conn: http.NewResponseController(w), stall: stall}
	if r.ContentLength == 0 {
		b.err = io.EOF
	}
	return b
}

func (b *body) admit(quota *guard.Quota) error {
	err := quota.Admit()
	if err == nil {
		b.quota = quota
	}
	return err
}

// expect sets the limit, and refuses at once a body that is declared too large.
func (b *body) expect(limit int64) error {
	b.limit = limit
	return b.cover(b.declared)
}

// cover accounts for a body of at least size bytes.
func (b *body) cover(size int64) error {
	if size > b.limit {
		return api.Errorf(api.TooLarge, "the request's body is over the limit of %d bytes for this route: send less at a time, or data by /load/stream", b.limit)
	}
	if size > b.charged {
		if err := b.quota.Charge(size - b.charged); err != nil {
			return err
		}
		b.charged = size
	}
	return nil
}

// setDeadline does nothing where the ResponseWriter has no deadlines.
func (b *body) setDeadline(t time.Time) { _ = b.conn.SetReadDeadline(t) }

func (b *body) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	b.setDeadline(time.Now().Add(b.stall))
	b.reading = make(chan struct{})
	defer close(b.reading)
	b.mu.Unlock()
	n, err := b.from.Read(p)
	b.mu.Lock()
	if b.err != nil {
		return 0, b.err
	}
	b.read += int64(n)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.err = api.Errorf(api.Invalid, "the client sent nothing of its request for %s", b.stall)
	case err != nil && !errors.Is(err, io.EOF):
		b.err = api.Errorf(api.Invalid, "the request's body was cut short: %v", err)
	default:
		b.setDeadline(time.Time{})
		if b.err = b.cover(b.read); b.err == nil {
			b.err = err
			return n, err
		}
	}
	return 0, b.err
}

// settle waits for a read in progress to say how it failed. net/http cancels the
// request as soon as the connection fails, which can end the work before that read returns.
func (b *body) settle() {
	b.mu.Lock()
	reading := b.reading
	b.mu.Unlock()
	if reading != nil {
		select {
		case <-reading:
		case <-time.After(time.Second): // the request ended for another reason
		}
	}
}

// errUnread is what a body gives once its answer has begun.
var errUnread = errors.New("the request has been answered")

// stop ends the reading. net/http drains what is left before it answers, and
// that must end well before the time to write the answer does.
func (b *body) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !errors.Is(b.err, io.EOF) {
		b.setDeadline(time.Now().Add(min(b.stall/2, time.Second)))
	}
	if b.err == nil {
		b.err = errUnread
	}
}

// leave gives the request's share back to its actor.
func (b *body) leave() {
	b.stop()
	if b.quota != nil {
		b.quota.Leave(b.charged)
	}
}

// failure returns what stopped the body from being read, if anything did.
func (b *body) failure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if errors.Is(b.err, io.EOF) || errors.Is(b.err, errUnread) {
		return nil
	}
	return b.err
}

func (b *body) size() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.read
}
