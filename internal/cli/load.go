package cli

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// loadFlags are those of load and of ingest, its older form.
type loadFlags struct {
	data    []string
	files   fileFlags
	rejects string
	req     api.LoadRequest
}

func (a *app) addLoadFlags(cmd *cobra.Command, f *loadFlags) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.data, "data", nil, "a file, a folder of files, a Lance dataset, an s3:// URI, or - for standard input (repeatable `PATH`)")
	must(cmd.MarkFlagRequired("data"))
	choiceFlag(cmd, &f.req.Mode, "mode", "refuse IDs that exist, replace those entities, replace the files' whole types, or set only the columns given",
		string(omnigraph.Append), string(omnigraph.Upsert), string(omnigraph.Overwrite), string(omnigraph.Patch))
	a.branchFlag(cmd, &f.req.Branch, "branch", "the `BRANCH` to write")
	flags.StringVar(&f.req.From, "from", "", "make --branch from this `BRANCH` if it does not exist")
	must(cmd.RegisterFlagCompletionFunc("from", a.completeBranches))
	flags.BoolVar(&f.req.DryRun, "dry-run", false, "check everything and publish nothing")
	f.files.add(cmd)
	rejectsFlag(cmd, &f.rejects)
	must(cmd.RegisterFlagCompletionFunc("type", a.completeTypes))
	conditionFlags(cmd, &f.req.Conditions)
	a.jsonFlag(cmd)
}

func (a *app) load(cmd *cobra.Command, args []string, f *loadFlags) (api.LoadOutput, error) {
	// A graph is never a plain file, so those are what `--data *.csv` left over.
	var uris []string
	for _, arg := range args {
		if info, err := os.Stat(arg); arg == stdinPath || err == nil && !info.IsDir() {
			f.data = append(f.data, arg)
		} else {
			uris = append(uris, arg)
		}
	}
	if len(uris) > 1 {
		return api.LoadOutput{}, usagef("neither %s nor %s is a file, and only one can be the graph; a folder of data needs its own --data", uris[0], uris[1])
	}
	data, err := a.openData(cmd.Context(), f.data, f.files, false)
	if err != nil {
		return api.LoadOutput{}, err
	}
	defer data.close()
	how := writes
	if f.req.Mode == string(omnigraph.Overwrite) && !f.req.DryRun {
		how = destroys
	}
	service, err := a.service(cmd, optional(uris), how)
	if err != nil {
		return api.LoadOutput{}, err
	}
	data.bar = a.progressBar("reading", progress.Bytes, data.size)
	data.bar.WhenFull("checking and indexing")
	return withRejects(f.rejects, data, data.request(f.req), func(req api.LoadRequest) (api.LoadOutput, error) {
		return service.Load(cmd.Context(), req)
	})
}

// loadSummary is the answer of load, which counts by kind and not by table.
type loadSummary struct {
	URI           string  `json:"uri"`
	Branch        string  `json:"branch"`
	Mode          string  `json:"mode"`
	BaseBranch    *string `json:"base_branch,omitempty"`
	BranchCreated bool    `json:"branch_created"`
	Nodes         int64   `json:"nodes_loaded"`
	Edges         int64   `json:"edges_loaded"`
	NodeTypes     int     `json:"node_types_loaded"`
	EdgeTypes     int     `json:"edge_types_loaded"`
	api.Written
	DryRun   bool     `json:"dry_run,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	Rejected int64    `json:"rows_rejected,omitempty"`
}

func summarize(out api.LoadOutput) loadSummary {
	s := loadSummary{URI: out.URI, Branch: out.Branch, Mode: out.Mode, BaseBranch: out.BaseBranch, BranchCreated: out.BranchCreated, Written: out.Written, DryRun: out.DryRun, Warnings: out.Warnings, Rejected: out.Rejected}
	for _, t := range out.Tables {
		if api.IsEdge(t.Table) {
			s.Edges, s.EdgeTypes = s.Edges+t.Rows, s.EdgeTypes+1
		} else {
			s.Nodes, s.NodeTypes = s.Nodes+t.Rows, s.NodeTypes+1
		}
	}
	return s
}

func (a *app) loadCommand() *cobra.Command {
	var f loadFlags
	cmd := &cobra.Command{
		Use:   "load [URI] --data PATH... --mode MODE",
		Short: "Load JSONL, JSON, CSV, TSV, Parquet, Arrow or Lance data as one commit",
		Long: `Load files as one commit. Any fault refuses them all, and the first twenty are listed.
With --rejects, the good rows are loaded and the others are written to a file.

Files may be compressed with gzip or zstd. A table file holds one type, named by
--type or by the file's name; edges have the columns from and to.`,
		Example: `  omnigraph load --data parts.jsonl --mode append parts.omni
  omnigraph load --data Part.csv Uses.csv --mode merge --date-order dmy parts.omni
  omnigraph load --data exported/ --mode overwrite --branch trial --from main parts.omni
  cat stock.csv | omnigraph load --data - --type Part --map 'Part no=name' --mode merge --dry-run parts.omni`,
		RunE: func(cmd *cobra.Command, args []string) error {
			out, err := a.load(cmd, args, &f)
			if err != nil {
				return err
			}
			s := summarize(out)
			return a.answer(s, func() {
				loaded, created := "loaded", "created"
				if s.DryRun {
					loaded, created = "would load", "would be created"
				}
				a.printf("%s %s on branch %s with %s: %d nodes across %d node types, %d edges across %d edge types\n",
					loaded, s.URI, s.Branch, s.Mode, s.Nodes, s.NodeTypes, s.Edges, s.EdgeTypes)
				if s.BranchCreated {
					a.printf("branch %s %s from %s\n", s.Branch, created, orMain(s.BaseBranch))
				}
				a.printRejected(s.Rejected, f.rejects)
				s.Actor = nil
				a.printWritten(s.Written)
				a.warn(s.Warnings)
			})
		},
	}
	a.addLoadFlags(cmd, &f)
	must(cmd.MarkFlagRequired("mode"))
	return cmd
}

func (a *app) ingestCommand() *cobra.Command {
	f := loadFlags{req: api.LoadRequest{Mode: string(omnigraph.Upsert)}}
	cmd := &cobra.Command{
		Use:     "ingest [URI] --data PATH...",
		Short:   "The older form of load --from main --mode merge",
		Example: "  omnigraph ingest --data parts.jsonl --branch review parts.omni",
		Hidden:  true,
		RunE: func(cmd *cobra.Command, args []string) error {
			a.notef("warning: `omnigraph ingest` is deprecated; use `omnigraph load --from main --mode merge`")
			f.req.From = cmp.Or(f.req.From, omnigraph.Main)
			out, err := a.load(cmd, args, &f)
			if err != nil {
				return err
			}
			return a.answer(out, func() {
				ingested, branch := "ingested", "branch exists"
				if out.DryRun {
					ingested = "would ingest"
				}
				if out.BranchCreated {
					branch = "branch created"
				}
				a.printf("%s %s into branch %s from %s with %s (%s)\n", ingested, out.URI, out.Branch, orMain(out.BaseBranch), out.Mode, branch)
				for _, t := range out.Tables {
					a.printf("%s rows_loaded=%d\n", t.Table, t.Rows)
				}
				a.printRejected(out.Rejected, f.rejects)
				a.printWritten(out.Written)
				a.warn(out.Warnings)
			})
		},
	}
	a.addLoadFlags(cmd, &f)
	return cmd
}
