// Package mcp offers a graph to language models as tools of the Model Context
// Protocol. It adds no rights: every tool is a call of the [api.Service] given.
//
// An answer is bounded, and says so when it has been cut. A refusal is a tool's
// result, not a protocol error, so that the model reads it and can try again.
package mcp

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// Options says which tools there are.
type Options struct {
	// Queries each become a tool.
	Queries []api.StoredQuery
	// ReadOnly leaves out the tools that write.
	ReadOnly bool
	// Logger hears of the graph's own faults. It must not be nil.
	Logger *slog.Logger
}

// Server is the tools of one graph for one actor.
type Server struct {
	graph api.Service
	opts  Options
	sdk   *sdk.Server
	http  http.Handler
	names []string
}

const instructions = `This is a typed property graph with Git-style branches. Call schema first: it gives the
node and edge types. Read with query and write with mutate, or use a tool that is made for the task.
Each write is one atomic commit. To try changes safely, make a branch, write there, look at its
diff, and merge it.`

// New returns the tools of a graph.
func New(graph api.Service, opts Options) *Server {
	s := &Server{graph: graph, opts: opts}
	s.sdk = sdk.NewServer(&sdk.Implementation{Name: "omnigraph", Version: api.Version}, &sdk.ServerOptions{
		Instructions: instructions,
		Capabilities: &sdk.ServerCapabilities{Tools: &sdk.ToolCapabilities{}}, // the list never changes
	})
	s.addBuiltIn()
	s.addMerging()
	s.addHistory()
	s.addStored()
	// With no sessions, any server of several can take any request. The checks of
	// size and host are made before a request gets here.
	s.http = sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return s.sdk }, &sdk.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true, PropagateRequestCancellation: true, DisableLocalhostProtection: true, MaxRequestBodyBytes: -1,
	})
	return s
}

// ServeHTTP answers one message of the streamable HTTP transport.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.http.ServeHTTP(w, r) }

// Run speaks to one client, a message a line, until its input or ctx ends.
func (s *Server) Run(ctx context.Context, in io.Reader, out io.Writer) error {
	return s.sdk.Run(ctx, &sdk.IOTransport{Reader: io.NopCloser(in), Writer: unclosed{out}})
}

type unclosed struct{ io.Writer }

func (unclosed) Close() error { return nil }

// effect is what a tool may do to the graph.
type effect int

const (
	reads effect = iota
	adds
	changes
)

// tool describes a tool whose arguments are an In.
func tool[In any](name, description string, does effect) *sdk.Tool {
	schema, err := jsonschema.For[In](&jsonschema.ForOptions{TypeSchemas: anyObject()})
	if err != nil {
		panic(err) // the types are ours
	}
	return &sdk.Tool{Name: name, Description: description, InputSchema: schema, Annotations: &sdk.ToolAnnotations{
		ReadOnlyHint: does == reads, DestructiveHint: new(does == changes), OpenWorldHint: new(false),
	}}
}

// add decodes a tool's arguments itself, as the library would round large integers.
func add[In any](s *Server, t *sdk.Tool, run func(context.Context, In) (any, error)) {
	if s.names = append(s.names, t.Name); s.opts.ReadOnly && !t.Annotations.ReadOnlyHint {
		return
	}
	call := func(ctx context.Context, arguments json.RawMessage) (_ any, err error) {
		// The library runs a tool on a goroutine of its own, where a panic would end the process.
		defer func() {
			if p := recover(); p != nil {
				s.opts.Logger.ErrorContext(ctx, "panic", "tool", t.Name, "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
				err = api.Errorf(api.Internal, "the server met a bug, which is in its log")
			}
		}()
		var in In
		if err := decode(arguments, t.InputSchema.(*jsonschema.Schema).Required, &in); err != nil {
			return nil, err
		}
		return run(ctx, in)
	}
	s.sdk.AddTool(t, func(ctx context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
		out, err := call(ctx, req.Params.Arguments)
		if err != nil {
			failure := api.ErrorOf(err)
			if failure.Status >= http.StatusInternalServerError {
				s.opts.Logger.ErrorContext(ctx, "tool failed", "tool", t.Name, "error", failure.Message)
			}
			// The message counts all conflicts.
			failure.MergeConflicts = failure.MergeConflicts[:min(len(failure.MergeConflicts), 20)]
			out = failure
		}
		text, isText := out.(string)
		if !isText {
			text = string(bytes.TrimSpace(api.Marshal(out, false)))
		}
		return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: text}}, IsError: err != nil}, nil
	})
}

func decode(arguments json.RawMessage, required []string, into any) error {
	var given map[string]json.RawMessage
	if len(arguments) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(arguments))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(into)
		if err == nil {
			err = json.Unmarshal(arguments, &given)
		}
		if err != nil {
			return api.Errorf(api.Invalid, "the arguments do not fit the tool's schema: %s", strings.TrimPrefix(err.Error(), "json: "))
		}
	}
	for _, name := range required {
		if slices.Contains([]string{"", "null", `""`}, string(given[name])) {
			return api.Errorf(api.Invalid, "the argument %q is required", name)
		}
	}
	return nil
}
