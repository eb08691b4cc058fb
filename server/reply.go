package server

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// replyChunk is how much of an answer is held back, so that most failures still
// get their status, and how much the client must take within the stall timeout.
const replyChunk = 256 << 10

// reply is the [http.ResponseWriter] that routes write to.
type reply struct {
	to     http.ResponseWriter
	body   *body
	status int

	held    []byte
	started bool // the status has gone
	sent    int64
	err     error
}

func (r *reply) Header() http.Header { return r.to.Header() }

func (r *reply) WriteHeader(status int) { r.status = status }

func (r *reply) as(media string) *reply {
	r.Header().Set("Content-Type", media)
	return r
}

func (r *reply) json(v any) error {
	_, err := r.as(api.JSON).Write(api.Marshal(v, false))
	return err
}

func (r *reply) Write(p []byte) (int, error) {
	if len(r.held)+len(p) < replyChunk {
		r.held = append(r.held, p...)
	} else {
		r.flush()
		r.send(p)
	}
	if r.err != nil {
		return 0, r.err
	}
	return len(p), nil
}

// Flush is for the MCP library's event streams.
func (r *reply) Flush() {
	r.flush()
	_ = r.body.conn.Flush() // a lost client shows at the next write
}

func (r *reply) flush() {
	if !r.started {
		r.started = true
		r.body.stop()
		r.Header().Set("X-Content-Type-Options", "nosniff")
		r.to.WriteHeader(r.status)
	}
	r.send(r.held)
	r.held = r.held[:0]
}

func (r *reply) send(p []byte) {
	for chunk := range slices.Chunk(p, replyChunk) {
		if r.err != nil {
			return
		}
		r.setDeadline(time.Now().Add(r.body.stall))
		n, err := r.to.Write(chunk)
		if r.sent += int64(n); err != nil {
			r.err = api.Errorf(api.Canceled, "the client stopped taking the answer: %v", err)
			return
		}
		r.setDeadline(time.Time{})
	}
}

// setDeadline does nothing where the ResponseWriter has no deadlines.
func (r *reply) setDeadline(t time.Time) { _ = r.body.conn.SetWriteDeadline(t) }

func (r *reply) close() error {
	if !r.started && len(r.held) > 0 {
		r.Header().Set("Content-Length", strconv.Itoa(len(r.held)))
	}
	r.flush()
	r.setDeadline(time.Now().Add(r.body.stall)) // for what net/http still holds
	return r.err
}

// refuse replaces an answer that has not started.
func (r *reply) refuse(e *api.Error) {
	header := r.Header()
	header.Del("Content-Length")
	header.Del("Etag")
	if e.Kind != api.BadRange {
		header.Del("Content-Range")
	}
	switch e.Kind {
	case api.Unauthorized:
		header.Set("WWW-Authenticate", "Bearer")
	case api.TooManyRequests:
		header.Set("Retry-After", "1")
	}
	r.status, r.held = e.Status, r.held[:0]
	if r.json(e) == nil {
		_ = r.close() // nobody is left to tell
	}
}

// abandon gives the reason in an answer that is about to be broken off. Arrow has
// its own way, and in an answer of a declared length the reason could pass for content.
func (r *reply) abandon(e *api.Error) {
	if r.Header().Get("Content-Type") != api.Arrow && r.Header().Get("Content-Length") == "" {
		r.held = append(r.held, api.ErrorLine(e)...)
	}
	if r.close() == nil {
		r.Flush()
	}
}
