package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/guard"
)

// Server is the HTTP API of some graphs. It is safe for concurrent use.
type Server struct {
	graphs map[string]*guard.Graph
	actors []*actor
	// open says that there are no tokens.
	open         bool
	shareCommits bool
	policy       *Policy
	limits       Limits
	memory       *guard.Memory
	logger       *slog.Logger
	routes       []route
	mux          *http.ServeMux
	origins      http.CrossOriginProtection
	metrics      metrics
	openAPI      func() ([]byte, error)
}

// New checks a configuration, with the stored queries against their graphs, and
// returns its server. A fault in it is an [omnigraph.ErrInvalid].
func New(ctx context.Context, config Config) (*Server, error) {
	s := &Server{graphs: map[string]*guard.Graph{}, open: len(config.Tokens) == 0, policy: config.Policy, logger: config.Logger, shareCommits: config.ShareCommits, routes: routes(), mux: http.NewServeMux()}
	if s.logger == nil {
		s.logger = slog.New(slog.DiscardHandler)
	}
	governed := config.Policy != nil || slices.ContainsFunc(slices.Collect(maps.Values(config.Graphs)), func(g Graph) bool { return g.Policy != nil })
	switch {
	case len(config.Graphs) == 0:
		return nil, fault.New(fault.Invalid, "there is no graph to serve")
	case s.open && governed:
		return nil, fault.New(fault.Invalid, "there is a policy but no bearer token, so nobody could be allowed anything: give the actors tokens")
	case s.open && !config.Unauthenticated:
		return nil, fault.New(fault.Invalid, "there is no bearer token: give the actors tokens, or ask to serve unauthenticated")
	}
	var err error
	if s.limits, err = config.Limits.withDefaults(); err != nil {
		return nil, err
	}
	s.memory = guard.NewMemory(s.limits.TotalQueryMemory)
	if s.actors, err = newActors(config.Tokens, s.limits); err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(config.Graphs)) {
		if err := checkGraphID(id); err != nil {
			return nil, err
		}
		if s.graphs[id], err = s.guard(ctx, id, config.Graphs[id]); err != nil {
			return nil, fmt.Errorf("graph %s: %w", id, err)
		}
	}
	for i := range s.routes {
		s.handle(&s.routes[i])
	}
	s.handle(&route{path: "/", endpoint: endpoint{run: (*call).noRoute}, public: true})
	s.openAPI = sync.OnceValues(s.describe)
	return s, nil
}

func checkGraphID(id string) error {
	odd := func(c rune) bool {
		return c != '-' && c != '_' && (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z')
	}
	if id == "" || len(id) > 64 || strings.ContainsFunc(id, odd) {
		return fault.New(fault.Invalid, `%.80q is not a graph ID: use 1 to 64 letters, digits, "-" and "_"`, id)
	}
	return nil
}

func (s *Server) guard(ctx context.Context, id string, g Graph) (*guard.Graph, error) {
	queries, err := g.queries(ctx)
	if err != nil {
		return nil, err
	}
	guarded := &guard.Graph{
		Graph: g.Graph, Decide: guard.Anything, Queries: queries, FixedSchema: g.FixedSchema, ShareCommits: s.shareCommits,
		QueryMemory: s.limits.QueryMemory, QueryTimeout: s.limits.QueryTimeout, Memory: s.memory, Logger: s.logger.With("graph", id),
	}
	switch {
	case g.Policy != nil:
		guarded.Decide = g.Policy.rules.Decide
	case !s.open:
		guarded.Decide = guard.ReadOnly
		guarded.Logger.WarnContext(ctx, "the graph has no policy, so every actor may read it and none may do more")
	}
	return guarded, nil
}

// ServeHTTP answers a request.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

// Serve answers the connections of l, and closes it, until ctx ends. It then lets
// the requests under way finish, cancels those that outlast
// [Limits.ShutdownTimeout], and returns nil once all have ended.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	requests, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	// Each request holds a read lock, so taking the lock waits for them all.
	var running sync.RWMutex
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			running.RLock()
			defer running.RUnlock()
			if s.open && rebound(l.Addr(), r.Host) {
				w.Header().Set("Content-Type", "application/json")
				w.WriteHeader(http.StatusForbidden)
				_, _ = w.Write(api.Marshal(api.Errorf(api.Forbidden, "a server on loopback with no tokens answers only to localhost and IP addresses, not to %q", r.Host), false))
				return
			}
			s.ServeHTTP(w, r)
		}),
		BaseContext:       func(net.Listener) context.Context { return requests },
		ReadHeaderTimeout: min(s.limits.StallTimeout, 10*time.Second),
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(l) }()
	var err error
	select {
	case err = <-stopped:
	case <-ctx.Done():
		s.logger.InfoContext(ctx, "shutting down")
	}
	grace, stop := context.WithTimeout(requests, s.limits.ShutdownTimeout)
	defer stop()
	if server.Shutdown(grace) != nil {
		s.logger.WarnContext(ctx, "cancelling the requests that are still running")
		cancel()
		_ = server.Close() // it only repeats the listener's error
	}
	if err == nil {
		err = <-stopped
	}
	running.Lock()
	defer running.Unlock()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// rebound reports a request to a loopback listener under someone's domain name,
// which is how a web page that has pointed its own name at 127.0.0.1 looks.
func rebound(listener net.Addr, host string) bool {
	if tcp, ok := listener.(*net.TCPAddr); !ok || !tcp.IP.IsLoopback() {
		return false
	}
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.ToLower(host)
	_, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err != nil && host != "" && host != "localhost" && !strings.HasSuffix(host, ".localhost")
}
