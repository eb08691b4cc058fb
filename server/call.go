package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

// call is one request on its way through the server.
type call struct {
	s     *Server
	route *route
	r     *http.Request
	ctx   context.Context
	body  *body
	w     *reply

	// These are set as the request is let in.
	actor   *actor
	graphID string
	graph   guard.Service
}

func (s *Server) handle(rt *route) {
	series := s.metrics.series(rt.name())
	// The rest of the path is the branch, whether or not its slashes are escaped.
	pattern := strings.TrimSpace(rt.method + " " + strings.Replace(rt.path, "{branch}", "{branch...}", 1))
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		started := time.Now()
		series.begin()
		c := &call{s: s, route: rt, r: r, ctx: r.Context(), body: newBody(w, r, s.limits.StallTimeout)}
		c.w = &reply{to: w, body: c.body, status: http.StatusOK}
		failure, broken := c.finish(c.run())
		status := c.w.status
		if failure != nil {
			status = failure.Status
		}
		series.end(status, time.Since(started), c.body.size(), c.w.sent)
		c.log(status, failure, time.Since(started))
		if broken {
			panic(http.ErrAbortHandler)
		}
	})
}

// run lets the request in and carries it out.
func (c *call) run() (err error) {
	defer func() {
		if p := recover(); p != nil {
			c.s.logger.ErrorContext(c.ctx, "panic", "route", c.route.name(), "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = api.Errorf(api.Internal, "the server met a bug, which is in its log")
		}
	}()
	if c.route.successor != "" {
		c.w.Header().Set("Deprecation", "true")
		c.w.Header().Set("Link", "<"+c.route.successor+`>; rel="successor-version"`)
	}
	if c.route.public {
		return c.route.run(c)
	}
	if c.actor, err = c.s.authenticate(c.r); err != nil {
		return err
	}
	// A page in a browser cannot know a token, but it can post to a server that needs none.
	if c.s.open && c.s.origins.Check(c.r) != nil {
		return api.Errorf(api.Forbidden, "a server with no tokens takes no request from the page of another site")
	}
	if strings.HasPrefix(c.route.path, graphPath) {
		if err := c.findGraph(); err != nil {
			return err
		}
	}
	if _, given := c.r.Header[api.IfCommit]; given && !c.route.conditional {
		return errUnconditional()
	}
	if err := c.body.admit(c.actor.quota); err != nil {
		return err
	}
	return c.route.run(c)
}

func errUnconditional() error {
	return api.Errorf(api.Invalid, "only a mutation, a load and a merge take %s", api.IfCommit)
}

func (c *call) findGraph() error {
	id := c.r.PathValue("graph_id")
	g := c.s.graphs[id]
	if g == nil {
		if err := checkGraphID(id); err != nil {
			return err
		}
		return api.Errorf(api.NotFound, "graph %q is not served here: choose one with --graph, and see `omnigraph graphs list`", id)
	}
	c.graphID, c.graph = id, g.As(c.actor.name, c.actor.quota)
	return nil
}

// finish sends what is left of the answer. It reports whether the connection must
// be broken, which is the only way to take back a status that has gone.
func (c *call) finish(err error) (failure *api.Error, broken bool) {
	if c.r.Context().Err() != nil {
		c.body.settle()
	}
	// Before the answer goes, so that a client never meets its own last request in the quota.
	c.body.leave()
	if err == nil {
		if err = c.w.close(); err == nil {
			return nil, false
		}
	}
	// The engine may have wrapped or replaced the error of a connection.
	if failure = api.ErrorOf(err); failure.Kind != api.Unsettled {
		failure = api.ErrorOf(cmp.Or(c.w.err, c.body.failure(), err))
	}
	if c.w.started {
		c.w.abandon(failure)
		return failure, true
	}
	c.w.refuse(failure)
	return failure, false
}

func (c *call) log(status int, failure *api.Error, took time.Duration) {
	level := slog.LevelInfo
	switch {
	case status >= http.StatusInternalServerError:
		level = slog.LevelError
	case c.route.path == healthPath || c.route.path == metricsPath && failure == nil:
		level = slog.LevelDebug
	}
	if !c.s.logger.Enabled(c.ctx, level) {
		return
	}
	attrs := []slog.Attr{
		slog.String("route", c.route.name()), slog.Int("status", status), slog.Duration("took", took),
		slog.Int64("bytes_in", c.body.size()), slog.Int64("bytes_out", c.w.sent), slog.String("client", c.r.RemoteAddr),
	}
	if c.graphID != "" {
		attrs = append(attrs, slog.String("graph", c.graphID))
	}
	if c.actor != nil && c.actor.name != "" {
		attrs = append(attrs, slog.String("actor", c.actor.name))
	}
	if failure != nil {
		attrs = append(attrs, slog.String("kind", string(failure.Kind)))
	}
	// The message of a refusal may quote the request, so only the server's own faults are logged.
	if level == slog.LevelError && failure != nil {
		attrs = append(attrs, slog.String("error", failure.Message))
	}
	c.s.logger.LogAttrs(c.ctx, level, "request", attrs...)
}

// noRoute answers a request that no route matches.
func (c *call) noRoute() error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		if _, pattern := c.s.mux.Handler(&http.Request{Method: method, URL: c.r.URL}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return api.Errorf(api.NotFound, "there is no such route: those of a graph are below /graphs/ID, and /openapi.json lists them")
	}
	c.w.Header().Set("Allow", strings.Join(allowed, ", "))
	return api.Errorf(api.NotAllowed, "this route takes %s", strings.Join(allowed, " and "))
}

// decode fills a request from the JSON body. An empty body leaves it alone.
func (c *call) decode(request any) error {
	limit := c.s.limits.BodyBytes
	if _, inline := request.(*api.InlineLoadRequest); inline {
		limit = c.s.limits.InlineLoadBytes
	}
	if err := c.expect(limit); err != nil {
		return err
	}
	return c.decodeFrom(c.body, request)
}

// expect sets the most that the body may hold.
func (c *call) expect(limit int64) error { return c.body.expect(min(limit, c.s.limits.ActorBytes)) }

func (c *call) decodeFrom(r io.Reader, request any) error {
	text, err := io.ReadAll(r)
	switch {
	case err != nil || len(bytes.TrimSpace(text)) == 0:
		return err
	case !utf8.Valid(text):
		return api.Errorf(api.Invalid, "the request's body is not UTF-8")
	}
	if err = json.Unmarshal(text, request); err == nil && c.route.added {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		err = decoder.Decode(request)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
		return api.Errorf(api.Invalid, "the request's %s cannot be a JSON %s: see /openapi.json", cmp.Or(field, "body"), wrong.Value)
	}
	if err != nil {
		return api.Errorf(api.Invalid, "the request's JSON is malformed: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

const maxIdempotencyKey = 255

// conditions adds the headers of a write to what its body gave. An empty one is refused: it is most
// likely an unset variable, and ignoring it would drop the protection asked for.
func (c *call) conditions(body api.Conditions) (api.Conditions, error) {
	for _, name := range []string{api.IfCommit, api.IdempotencyKey} {
		if values := c.r.Header[name]; len(values) > 1 || len(values) == 1 && (values[0] == "" || len(values[0]) > maxIdempotencyKey) {
			return api.Conditions{}, api.Errorf(api.Invalid, "the header %s takes one value of 1 to %d bytes", name, maxIdempotencyKey)
		}
	}
	return api.Conditions{IfCommit: c.r.Header.Get(api.IfCommit), IdempotencyKey: c.r.Header.Get(api.IdempotencyKey), Message: body.Message}, nil
}
