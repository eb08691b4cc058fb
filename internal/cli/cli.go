// Package cli is the omnigraph command. Each verb parses its flags, finds its
// graph through target.go, calls an [api.Service] or the root package, and prints.
//
// Standard output carries only a verb's answer; notes, prompts and progress go
// to standard error. Nothing here is global, so runs may share a process.
package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/lancecmd"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
	_ "github.com/omnigraph-go/omnigraph/objstore/s3" // s3:// URIs
)

// Streams are the standard streams of a run.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// Main runs the process's command line and returns its exit code.
func Main() int {
	return Run(context.Background(), os.Args[1:], Streams{os.Stdin, os.Stdout, os.Stderr})
}

// Run runs one command line, given without the program's name, and returns its
// exit code. An interrupt cancels it, and a second one ends the process.
func Run(ctx context.Context, args []string, streams Streams) int {
	return (&app{streams: streams}).execute(ctx, args)
}

// app is one run of one verb.
type app struct {
	streams Streams
	// out buffers standard output, and keeps a failure to write it for the end.
	out     *bufio.Writer
	printed tally
	bar     atomic.Pointer[progress.Bar] // the last that was started

	scope   scope
	session *session // nil outside the shell
	json    bool
	// started says that the command line has been accepted.
	started bool
	// interrupted is closed with the run's context, for the waits on a stream that take none.
	interrupted <-chan struct{}
}

func (a *app) execute(ctx context.Context, args []string) int {
	a.printed.w = a.streams.Out
	a.out = bufio.NewWriterSize(&a.printed, 64<<10)
	root := a.rootCommand()
	args = a.modernize(root, args)
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetIn(a.streams.In)
	root.SetOut(a.out)
	root.SetErr(a.streams.Err)

	// In the shell, an interrupt ends only the statement that is running.
	if cmd, _, _ := root.Find(args); cmd.Name() != "shell" {
		var stop func()
		ctx, stop = signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop)
	}
	a.interrupted = ctx.Done()
	cmd, err := root.ExecuteContextC(a.showDownloads(ctx))
	if flushErr := a.out.Flush(); err == nil && flushErr != nil {
		err = fmt.Errorf("write the output: %w", flushErr)
	}
	if err == nil {
		return exitOK
	}
	if asked, _ := cmd.Flags().GetBool("json"); asked { // also of verbs from other packages
		a.json = true
	}
	if !a.started {
		a.json = a.json || slices.Contains(args, "--json")
		err = usageError{err}
	}
	return a.fail(cmd, a.blameGuess(ctx, err))
}

const about = `Omnigraph is a typed property graph with Git-style branches, stored as Lance
datasets on a disk or in S3, and queried by traversal, text and vector search.

Exit codes:
` + exitCodes

func (a *app) rootCommand() *cobra.Command {
	var showVersion bool
	root := &cobra.Command{
		Use:  "omnigraph",
		Long: about,
		Example: `  omnigraph import data/ shop.omni
  omnigraph init --schema parts.pg parts.omni
  omnigraph load --data parts.csv --mode append parts.omni
  omnigraph query --store parts.omni -e 'query q() { match { $p: Part } return { $p.name } }'
  omnigraph shell parts.omni`,
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			// Cobra checks these only later, when they could not be told from a verb's failure.
			if err := cmd.ValidateRequiredFlags(); err != nil {
				return err
			}
			err := cmd.ValidateFlagGroups()
			if err == nil {
				err = checkScopeFlags(cmd)
			}
			a.started = err == nil
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !showVersion {
				return cmd.Help()
			}
			a.printf("omnigraph %s\n", api.Version)
			return nil
		},
	}
	root.Flags().BoolVarP(&showVersion, "version", "v", false, "print the version")
	a.scope.addFlags(root)
	section := func(title string, verbs ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, verb := range verbs {
			verb.GroupID = title
		}
		root.AddCommand(verbs...)
	}
	section("Data", a.importCommand(), a.initCommand(), a.loadCommand(), a.ingestCommand(), a.queryCommand(), a.mutateCommand(),
		a.exportCommand(), a.entityCommand(), a.blobCommand(), a.shellCommand())
	section("Schema", a.schemaCommand(), a.lintCommand(), a.formatCommand())
	section("Branches and history", a.branchCommand(), a.commitCommand(), a.tagCommand(), a.blameCommand(), a.snapshotCommand(), a.diffCommand(), a.changesCommand(),
		a.revertCommand(), a.cherryPickCommand(), a.restoreCommand())
	section("Upkeep", a.indexCommand(), a.optimizeCommand(), a.cleanupCommand(), a.repairCommand(), a.verifyCommand(), a.cloneCommand(), a.purgeCommand(), a.usageCommand())
	section("Serving", a.serveCommand(), a.mcpCommand())
	section("Clusters", a.clusterCommand(), a.queriesCommand(), a.policyCommand())
	section("Your settings", a.loginCommand(), a.logoutCommand(), a.profileCommand(), a.aliasCommand(), a.graphsCommand())
	section("Tools", a.embedCommand(), lancecmd.New(objstore.Open), a.versionCommand())
	return root
}

// family returns a command that only holds others.
func family(name, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:                        name,
		Short:                      short,
		SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return usagef("%s has no verb %q; did you mean %s?", name, args[0], near[0])
			}
			return usagef("%s has no verb %q", name, args[0])
		},
	}
	cmd.AddCommand(verbs...)
	return cmd
}

func (a *app) versionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the versions of the program and of its storage format",
		Example: "  omnigraph version",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return a.answer(struct {
				Version       string `json:"version"`
				FormatVersion int    `json:"internal_schema_version"`
			}{api.Version, api.FormatVersion}, func() {
				a.printf("omnigraph %s\ninternal-schema %d\n", api.Version, api.FormatVersion)
			})
		},
	}
	a.jsonFlag(cmd)
	return cmd
}
