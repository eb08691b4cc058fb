package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/server"
)

type serveFlags struct {
	ruleFlags
	bind, certificate, key string
	logFormat, logLevel    string
	unauthenticated        bool
	requireAll             bool
	shareCommits           bool
}

func (a *app) serveCommand() *cobra.Command {
	f := serveFlags{logFormat: "text", logLevel: "info"}
	cmd := &cobra.Command{
		Use:   "serve [URI]",
		Short: "Serve graphs over HTTP",
		Long: `Serve graphs over HTTP until interrupted. A graph named by --store is served as
"default", or under the ID that --graph gives. --cluster serves the graphs, policies
and stored queries that a cluster has applied.

Tokens come from the environment:
  OMNIGRAPH_SERVER_BEARER_TOKENS_FILE  a file of JSON: {"ACTOR": "TOKEN", ...}
  OMNIGRAPH_SERVER_BEARER_TOKENS_JSON  the same JSON, if there is no file
  OMNIGRAPH_SERVER_BEARER_TOKEN        the token of the actor "default"
With tokens and no policy, every actor may read and none may do more.`,
		Example: `  omnigraph serve --store parts.omni --unauthenticated
  OMNIGRAPH_SERVER_BEARER_TOKENS_FILE=tokens.json omnigraph serve --cluster works
  OMNIGRAPH_SERVER_BEARER_TOKENS_FILE=tokens.json omnigraph serve --store s3://graphs/parts --policy policy.yaml --bind 0.0.0.0:8080`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return a.serve(cmd.Context(), optional(args), f) },
	}
	f.add(cmd)
	cmd.Flags().StringVar(&f.bind, "bind", "127.0.0.1:8080", "the `ADDRESS` to listen on")
	cmd.Flags().BoolVar(&f.unauthenticated, "unauthenticated", false, "with no tokens, let every caller do anything")
	cmd.Flags().BoolVar(&f.requireAll, "require-all-graphs", false, "do not start unless every graph of the cluster can be served")
	cmd.Flags().BoolVar(&f.shareCommits, "share-commits", false, "let an actor's waiting mutations share a commit, unless a request says otherwise")
	cmd.Flags().StringVar(&f.certificate, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `FILE`")
	cmd.Flags().StringVar(&f.key, "tls-key", "", "the PEM `FILE` of the certificate's key")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	choiceFlag(cmd, &f.logFormat, "log-format", "the form of the log on standard error", "text", "json")
	choiceFlag(cmd, &f.logLevel, "log-level", "the least that is logged", "debug", "info", "warn", "error")
	return cmd
}

func (a *app) serve(ctx context.Context, uri string, f serveFlags) error {
	if a.scope.actor != "" {
		return usagef("serve takes no --as: each request's actor comes from its token")
	}
	tokens, err := a.tokensFromEnv()
	if err != nil {
		return err
	}
	if len(tokens) == 0 && !f.unauthenticated && !envSwitch("OMNIGRAPH_UNAUTHENTICATED") {
		return api.Errorf(api.Invalid, "there are no bearer tokens: set %s, or give --unauthenticated to let every caller do anything", tokensFileVariable)
	}
	limits, err := limitsFromEnv()
	if err != nil {
		return err
	}
	logger := a.serverLogger(f)
	var config server.Config
	if a.scope.cluster != "" {
		config, err = a.clusterConfig(ctx, uri, f, logger)
	} else {
		config, err = a.storeConfig(ctx, uri, f.ruleFlags, logger)
	}
	if err != nil {
		return err
	}
	config.Tokens, config.Unauthenticated, config.Limits, config.Logger = tokens, len(tokens) == 0, limits, logger
	config.ShareCommits = f.shareCommits
	s, err := server.New(ctx, config)
	if err != nil {
		return err
	}
	l, url, err := listen(ctx, f)
	if err != nil {
		return err
	}
	logger.InfoContext(ctx, "serving", "url", url, "graphs", slices.Sorted(maps.Keys(config.Graphs)), "actors", len(tokens), "version", api.Version)
	if len(tokens) == 0 {
		logger.WarnContext(ctx, "there are no tokens, so whoever can reach this address may read and change everything")
	}
	a.printf("%s\n", url)
	_ = a.out.Flush() // the server is of use even if nobody reads this
	return s.Serve(ctx, l)
}

func (a *app) serverLogger(f serveFlags) *slog.Logger {
	var level slog.Level
	must(level.UnmarshalText([]byte(f.logLevel)))
	if a.scope.quiet {
		level = max(level, slog.LevelWarn)
	}
	if f.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(a.streams.Err, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(a.streams.Err, &slog.HandlerOptions{Level: level}))
}

// storeConfig describes a server of one graph, whose policy also says who may list it.
func (a *app) storeConfig(ctx context.Context, uri string, f ruleFlags, logger *slog.Logger) (config server.Config, _ error) {
	// Here --graph gives the graph an ID, and picks none.
	id := cmp.Or(a.scope.graph, api.DefaultGraph)
	a.scope.graph = ""
	t, err := a.resolve(uri)
	if err != nil {
		return config, err
	}
	if f.policy != "" {
		text, err := a.readText(f.policy, "")
		if err == nil {
			config.Policy, err = server.ParsePolicy(f.policy, []byte(text))
		}
		if err != nil {
			return config, err
		}
	}
	g := server.Graph{Policy: config.Policy}
	if g.Queries, err = a.storedQueries(f.queries); err != nil {
		return config, err
	}
	opts := &omnigraph.Options{Logger: logger}
	if opts.Embedder, err = omnigraph.EmbedderFromEnv(); err != nil {
		return config, err
	}
	// A local model is loaded now, so that no request waits for its download.
	if opts.Embedder != nil {
		if _, err := opts.Embedder.Embed(ctx, omnigraph.EmbedRequest{Dim: 1}); err != nil {
			return config, err
		}
	}
	if opts.CacheBytes, err = envNumber("OMNIGRAPH_CACHE_BYTES", parseSize); err != nil {
		return config, err
	}
	g.Graph, err = omnigraph.Open(ctx, t.uri, opts)
	config.Graphs = map[string]server.Graph{id: g}
	return config, err
}

func listen(ctx context.Context, f serveFlags) (_ net.Listener, url string, _ error) {
	scheme, secure := "http://", (*tls.Config)(nil)
	if f.certificate != "" {
		certificate, err := tls.LoadX509KeyPair(f.certificate, f.key)
		if err != nil {
			return nil, "", api.Errorf(api.Invalid, "cannot use %s with %s: %v", f.certificate, f.key, err)
		}
		scheme, secure = "https://", &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"h2", "http/1.1"}}
	}
	// To the system, no address means all of them.
	if strings.TrimSpace(f.bind) == "" {
		return nil, "", usagef("--bind is empty: give an address such as 127.0.0.1:8080")
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", f.bind)
	if err != nil {
		return nil, "", api.Errorf(api.Invalid, "%v: choose another address with --bind HOST:PORT", err)
	}
	if secure != nil {
		l = tls.NewListener(l, secure)
	}
	return l, scheme + l.Addr().String(), nil
}
