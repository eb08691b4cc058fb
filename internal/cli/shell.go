package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/cli/shell"
	"github.com/omnigraph-go/omnigraph/internal/config/operator"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// session is what a shell's statements share.
type session struct {
	branch, format string
	params         string
	// graphs stay open, with their caches.
	graphs map[handle]*omnigraph.Graph
}

const shellHelp = `Type a query, whole or only its inside:

  match { $p: Part } return { $p.name } limit 5
  insert Part { name: "bolt" }
  query heavier($than: F64) { match { $p: Part  $p.weight > $than } return { $p.name } }

An upsert, an update, a delete or an inside of several lines ends with a semicolon or an empty
line. Or type any verb of omnigraph, such as "branch list", or one of these:

  use BRANCH      read and write that branch from now on
  format FORMAT   print rows as table, kv, csv, json or jsonl
  params JSON     give these parameters to whole queries; with no JSON, none
  explain QUERY   print a read's plan
  help [VERB]     print this, or a verb's help
  exit            leave, as Ctrl-D does

Tab completes types, properties, verbs and flags. Ctrl-C drops or stops a statement.`

func (a *app) shellCommand() *cobra.Command {
	s := &session{format: render.Table, graphs: map[handle]*omnigraph.Graph{}}
	cmd := &cobra.Command{
		Use:     "shell [URI]",
		Short:   "Type queries and verbs, with history and completion",
		Long:    shellHelp + "\nStatements that are piped in run until the first one fails.",
		Example: "  omnigraph shell parts.omni\n  omnigraph shell parts.omni --branch trial --format csv < report.txt",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if a.session != nil {
				return usagef("this is a shell already")
			}
			a.session = s
			service, err := a.service(cmd, optional(args), reads)
			if err != nil {
				return err
			}
			a.scope.store = cmp.Or(optional(args), a.scope.store)
			r := repl{a, service}
			if err := r.use(cmd.Context(), s.branch); err != nil {
				return err
			}
			return r.run(cmd.Context())
		},
	}
	a.branchFlag(cmd, &s.branch, "branch", "the `BRANCH` to start on")
	choiceFlag(cmd, &s.format, "format", "how to print rows", render.Formats()...)
	return cmd
}

// repl runs each statement of a shell as a verb of its own.
type repl struct {
	*app
	graph api.Service
}

var errLeave = errors.New("leave the shell")

func (r repl) run(ctx context.Context) error {
	statements, err := r.statements(ctx)
	if err != nil {
		return err
	}
	_, typed := statements.(*shell.Editor)
	if !typed {
		r.streams.In = strings.NewReader("") // no statement may eat the ones after it
	}
	for {
		statement, err := statements.Read(r.session.branch + "> ")
		if errors.Is(err, io.EOF) {
			if typed {
				r.printf("\n")
			}
			return nil
		} else if err != nil {
			return err
		}
		err = r.do(ctx, statement)
		if _, reported := errors.AsType[exitStatus](err); errors.Is(err, errLeave) {
			return nil
		} else if err != nil && !typed {
			return err
		} else if err != nil && !reported {
			r.notef("error: %v", err)
		}
		if err := cmp.Or(r.out.Flush(), ctx.Err()); err != nil {
			return err
		}
	}
}

func (r repl) statements(ctx context.Context) (shell.Reader, error) {
	in, out := terminalOf(r.streams.In), terminalOf(r.streams.Out)
	if in == nil || out == nil {
		text, err := textenc.NewReader(r.streams.In, "")
		return shell.NewScript(text), err
	}
	history := ""
	if dir := operator.Home(); dir != "" {
		history = filepath.Join(dir, "history")
	}
	r.notef(`omnigraph %s. Type "help", or press Tab.`, api.Version)
	return shell.NewEditor(in, out, history, func(s shell.Statement) (string, []string) { return r.complete(ctx, s) }), nil
}

func (r repl) do(ctx context.Context, s shell.Statement) error {
	first, rest, _ := strings.Cut(strings.TrimSuffix(strings.TrimSpace(string(s)), ";"), " ")
	rest = strings.TrimSpace(rest)
	switch {
	case s.Blank():
	case s.IsQuery():
		return r.verb(ctx, r.streams, r.queryArgs(s))
	case first == "explain":
		if !shell.Statement(rest).IsRead() {
			return usagef("explain takes a read, on the same line")
		}
		return r.verb(ctx, r.streams, append(r.queryArgs(shell.Statement(rest)), "--explain"))
	case first == "exit" || first == "quit":
		return errLeave
	case first == "help" && rest == "":
		r.printf("%s\n", shellHelp)
	case first == "use":
		return r.use(ctx, rest)
	case first == "format":
		return choice{&r.session.format, render.Formats()}.Set(rest)
	case first == "params":
		params, err := r.params(paramFlags{text: rest})
		if err == nil {
			r.session.params = string(params)
		}
		return err
	default:
		words, err := s.Words()
		if err != nil {
			return err
		}
		return r.verb(ctx, r.streams, words)
	}
	return nil
}

func (r repl) queryArgs(s shell.Statement) []string {
	args := []string{"mutate", "-e", s.Source()}
	if s.IsRead() {
		args[0] = "query"
	}
	if s.Declared() {
		args = append(args, "--params", r.session.params)
	}
	return args
}

func (r repl) verb(ctx context.Context, streams Streams, args []string) error {
	if code := (&app{streams: streams, scope: r.scope, session: r.session}).execute(ctx, args); code != exitOK {
		return exitStatus(code)
	}
	return nil
}

func (r repl) use(ctx context.Context, branch string) error {
	snapshot, err := r.graph.Snapshot(ctx, api.At{Branch: branch})
	if err == nil {
		r.session.branch = snapshot.Branch
	}
	return err
}

// complete offers nothing when the graph cannot be read.
func (r repl) complete(ctx context.Context, s shell.Statement) (word string, candidates []string) {
	if query := shell.Statement(strings.TrimPrefix(string(s), "explain ")); query.IsQuery() {
		cat, err := storedCatalog(ctx, r.graph, api.At{Branch: r.session.branch})
		if err != nil {
			return "", nil
		}
		return shell.CompleteQuery(cat, query)
	}
	word = string(s[strings.LastIndexAny(string(s), " \t\n")+1:])
	before := strings.Fields(strings.TrimSuffix(string(s), word))
	switch {
	case slices.Equal(before, []string{"use"}):
		list, _ := r.graph.Branches(ctx)
		return word, shell.Matching(word, list.Branches)
	case slices.Equal(before, []string{"format"}):
		return word, shell.Matching(word, render.Formats())
	case len(before) == 0:
		candidates = strings.Fields("match with return insert upsert update delete use format params explain exit")
	}
	// The same answer that a system shell's completion gets.
	var offered bytes.Buffer
	_ = r.verb(ctx, Streams{strings.NewReader(""), &offered, io.Discard}, slices.Concat([]string{cobra.ShellCompNoDescRequestCmd}, before, []string{word}))
	for line := range strings.Lines(offered.String()) {
		if !strings.HasPrefix(line, ":") {
			candidates = append(candidates, strings.TrimSpace(line))
		}
	}
	return word, shell.Matching(word, candidates)
}
