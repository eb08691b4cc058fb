// Package remote is the client of the HTTP API: an [api.Service] whose graph is
// on a server, ours or that of the Rust implementation 0.8.0.
//
// That one ignores fields and headers that it does not know, and would carry out
// a dry run for real. So a request that uses any addition is sent only to a
// server that has said it has them.
package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Client is one graph on a server. It is safe for concurrent use.
type Client struct {
	// server and graph are URLs with no slash at the end.
	server, graph string
	token         string
	http          *http.Client
	health        atomic.Pointer[api.Health]
}

var _ api.Service = (*Client)(nil)

// New returns a client and sends nothing. The graph's ID may instead end the URL,
// as /graphs/ID; given neither way, it is [api.DefaultGraph]. The token may be empty.
func New(serverURL, graphID, token string) (*Client, error) {
	u, err := url.Parse(serverURL)
	switch {
	case err == nil && u.User != nil:
		return nil, api.Errorf(api.Invalid, "the server's URL holds a user name: leave it out, and give a token with `omnigraph login`")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery != "" || u.Fragment != "":
		return nil, api.Errorf(api.Invalid, "%q is not a server's URL: write one as http://127.0.0.1:8080", serverURL)
	}
	path := strings.TrimRight(u.EscapedPath(), "/")
	if at := strings.LastIndexByte(path, '/'); at >= 0 && strings.HasSuffix(path[:at], "/graphs") {
		if graphID != "" && graphID != path[at+1:] {
			return nil, api.Errorf(api.Invalid, "name the graph once: both %s and --graph %s are given", serverURL, graphID)
		}
		path, graphID = strings.TrimSuffix(path[:at], "/graphs"), path[at+1:]
	}
	server := u.Scheme + "://" + u.Host + path
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = transport.MaxIdleConns
	return &Client{
		server: server, graph: server + "/graphs/" + url.PathEscape(cmp.Or(graphID, api.DefaultGraph)), token: strings.TrimSpace(token),
		// A redirect would turn a write into a GET, or take it somewhere not asked for.
		http: &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}, nil
}

// URL returns the graph's URL.
func (c *Client) URL() string { return c.graph }

// request is one exchange.
type request struct {
	method, url string
	// json is the body, unless stream is, whose type is media.
	json   any
	stream io.Reader
	media  string
	accept string
	api.Conditions
	// writes says that the request may change the graph.
	writes bool
	// addition names what the request uses that 0.8.0 lacks, if anything, and
	// level is the [api.Level] that brought it.
	addition string
	level    int
}

func (c *Client) get(path string, query any) request {
	if query != nil {
		path = strings.TrimSuffix(path+"?"+api.EncodeQuery(query), "?")
	}
	return request{method: http.MethodGet, url: c.graph + path}
}

func (c *Client) post(path string, body any) request {
	return request{method: http.MethodPost, url: c.graph + path, json: body}
}

func (r request) writing(c api.Conditions) request {
	r.writes, r.Conditions = true, c
	return r.using(c != api.Conditions{}, "conditional or idempotent writes").since(2, c.Message != "", "commit messages")
}

func (r request) using(used bool, addition string) request { return r.since(1, used, addition) }

// since notes an addition that only servers of a level have.
func (r request) since(level int, used bool, addition string) request {
	if used && level >= r.level {
		r.addition, r.level = addition, level
	}
	return r
}

// at notes a state that 0.8.0 cannot name outside a query.
func (r request) at(at api.At) request {
	return r.using(at.Snapshot != "" || at.Version != 0, "past states on this route")
}

// hasAdditions asks the server once.
func (c *Client) hasAdditions(ctx context.Context) (bool, error) {
	if c.health.Load() == nil {
		health, err := fetch[api.Health](ctx, c, request{method: http.MethodGet, url: c.server + "/healthz"})
		if err != nil {
			return false, err
		}
		c.health.Store(&health)
	}
	return c.health.Load().Level > 0, nil
}

// NamesCommits reports whether the server's answer to a write names the commit, if there is one.
func (c *Client) NamesCommits(ctx context.Context) bool {
	has, err := c.hasAdditions(ctx)
	return has && err == nil
}

func (c *Client) lacks(addition string) error {
	return api.Errorf(api.Invalid, "the server at %s, version %s, does not offer %s: use `omnigraph serve`, or --store", c.server, c.health.Load().Version, addition)
}

// fetch sends a request whose answer is one JSON value.
func fetch[Out any](ctx context.Context, c *Client, r request) (out Out, _ error) {
	response, err := c.send(ctx, r)
	if err != nil {
		return out, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil && r.writes {
		return out, c.unsettled(err)
	} else if err != nil {
		return out, err
	}
	if err := json.Unmarshal(text, &out); err != nil {
		return out, c.strange(err)
	}
	return out, nil
}

func (c *Client) strange(err error) error {
	return fmt.Errorf("%s does not answer as an Omnigraph server does: %w", c.server, err)
}

// patience is how many times a request is sent again after a 429, which says that nothing was done.
const patience = 3

// send returns a successful answer, whose body reports a stream that has failed.
func (c *Client) send(ctx context.Context, r request) (*http.Response, error) {
	if r.addition != "" {
		if has, err := c.hasAdditions(ctx); err != nil {
			return nil, err
		} else if !has || c.health.Load().Level < r.level {
			return nil, c.lacks(r.addition)
		}
	}
	for attempt := 0; ; attempt++ {
		response, err := c.attempt(ctx, r)
		if err != nil {
			return nil, err
		}
		if response.StatusCode/100 == 2 {
			response.Body = &answer{ReadCloser: response.Body, ctx: ctx, open: response.ContentLength < 0}
			return response, nil
		}
		refusal := c.refusal(r, response)
		wait, err := strconv.Atoi(response.Header.Get("Retry-After"))
		if refusal.Kind != api.TooManyRequests || r.stream != nil || attempt == patience || err != nil || wait > 5 {
			return nil, refusal
		}
		select {
		case <-time.After(time.Duration(wait)*time.Second + rand.N(250*time.Millisecond)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *Client) attempt(ctx context.Context, r request) (*http.Response, error) {
	body := r.stream
	if r.json != nil {
		body, r.media = bytes.NewReader(api.Marshal(r.json, false)), api.JSON
	}
	var sent atomic.Bool
	trace := &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) { sent.Store(info.Err == nil) }}
	req, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), r.method, r.url, body)
	if err != nil {
		return nil, err
	}
	for name, value := range map[string]string{
		"Content-Type": r.media, "Accept": r.accept, "User-Agent": "omnigraph/" + api.Version, api.IfCommit: r.IfCommit, api.IdempotencyKey: r.IdempotencyKey,
	} {
		if value != "" {
			req.Header.Set(name, value)
		}
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(req)
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	switch _, ours := errors.AsType[unreadable](err); {
	case err == nil || ours:
		return response, err
	case r.writes && sent.Load():
		return nil, c.unsettled(err)
	}
	return nil, fmt.Errorf("cannot reach the server at %s: %w", c.server, err)
}

func (c *Client) unsettled(cause any) *api.Error {
	return api.Errorf(api.Unsettled, "the write was sent to %s, but no answer came (%v), so it may or may not have happened: see `omnigraph commit list`; a write with --idempotency-key is safe to repeat", c.server, cause)
}

// refusal returns the error that an answer holds, and closes it.
func (c *Client) refusal(r request, response *http.Response) *api.Error {
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body) // a part of it serves as well
	status := response.StatusCode
	if e := api.ParseError(text); e != nil {
		e.Status, e.Kind = status, cmp.Or(e.Kind, api.KindOf(status))
		return e
	}
	// Not the server's own words, so a proxy's or a framework's.
	if r.writes && status >= http.StatusInternalServerError {
		return c.unsettled(response.Status)
	}
	detail := cmp.Or(response.Header.Get("Location"), strings.Join(strings.Fields(string(text[:min(len(text), 300)])), " "))
	e := api.Errorf(api.KindOf(status), "%s", strings.TrimSuffix(fmt.Sprintf("%s answered %s: %s", c.server, response.Status, detail), ": "))
	e.Status = status
	return e
}

// answer is a body that ends in the server's error if it ends in a [api.ErrorLine].
type answer struct {
	io.ReadCloser
	ctx context.Context
	// open says that no length was declared, so the server may have given up midway.
	open bool
	tail []byte
}

// tailSize is enough for the line of any error that can follow a first row.
const tailSize = 16 << 10

func (a *answer) Read(p []byte) (int, error) {
	n, err := a.ReadCloser.Read(p)
	if a.open {
		if a.tail = append(a.tail, p[max(0, n-tailSize):n]...); len(a.tail) > 2*tailSize {
			a.tail = append(a.tail[:0], a.tail[len(a.tail)-tailSize:]...)
		}
	}
	if err == nil {
		return n, nil
	}
	// Even at a clean end, which is what a break looks like behind an HTTP/1.0 proxy.
	if failure := api.ErrorAtEnd(a.tail); failure != nil {
		return n, failure
	}
	if errors.Is(err, io.EOF) {
		return n, err
	}
	// Not an io.ErrUnexpectedEOF, which readers above may take for an end.
	return n, cmp.Or(a.ctx.Err(), error(api.Errorf(api.Internal, "the server's answer broke off: %v", err)))
}
