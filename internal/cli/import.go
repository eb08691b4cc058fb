package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/datafile"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/objstore"
)

type importFlags struct {
	files                             fileFlags
	links                             map[string]string
	schema, writeSchema, writeMapping string
	rejects, message                  string
	dryRun                            bool
}

func (a *app) importCommand() *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import PATH... [URI]",
		Short: "Make a new graph from data files, inferring its schema",
		Long: `Infer a schema from files, folders, s3:// URIs or Lance datasets, create a graph with it and load
them. The graph appears only once it is whole. Whatever the files leave in doubt is refused, with
the flag that settles it.

A column that holds another file's keys becomes an edge, and a file of two such columns an edge type.
The layouts of LDBC, Neo4j's bulk import and Gephi are recognised.`,
		Example: `  omnigraph import data/ shop.omni
  omnigraph import data/ shop.omni --rejects rejects.jsonl --link Order.via=Shipper
  omnigraph import data/ shop.omni --dry-run --write-schema shop.pg --write-mapping shop.yaml
  omnigraph import data/ shop.omni --schema shop.pg --mapping shop.yaml`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			var uri string
			if a.scope.store == "" {
				if uri, paths = paths[len(paths)-1], paths[:len(paths)-1]; len(paths) == 0 || datafile.IsDataFile(uri) {
					return usagef("name the new graph after the files, as in `omnigraph import %s new.omni`", strings.Join(append(paths, uri), " "))
				}
			}
			t, err := a.resolve(uri)
			if err == nil {
				err = refuseManaged(cmd.Context(), t.uri)
			}
			if err == nil {
				err = refuseOccupied(cmd.Context(), t.uri)
			}
			if err != nil {
				return err
			}
			out, err := a.importFiles(cmd.Context(), paths, t.uri, &f)
			if err != nil {
				return withRejectsHint(err, f.rejects)
			}
			return a.answer(out, func() { a.printImported(out, &f) })
		},
	}
	flags := cmd.Flags()
	f.files.add(cmd)
	linkFlag(cmd, &f.links)
	rejectsFlag(cmd, &f.rejects)
	flags.StringVar(&f.schema, "schema", "", "use this .pg `FILE`, and infer nothing")
	flags.StringVar(&f.writeSchema, "write-schema", "", "save the inferred schema in this `FILE`, for --schema")
	flags.StringVar(&f.writeMapping, "write-mapping", "", "save how each file is read in this `FILE`, for --mapping")
	for _, inferring := range []string{"link", "write-schema", "write-mapping"} {
		cmd.MarkFlagsMutuallyExclusive("schema", inferring)
	}
	flags.BoolVar(&f.dryRun, "dry-run", false, "do everything but keep the graph")
	messageFlag(cmd, &f.message)
	a.jsonFlag(cmd)
	return cmd
}

func linkFlag(cmd *cobra.Command, links *map[string]string) {
	*links = map[string]string{}
	cmd.Flags().Func("link", "say whose keys a column holds, `TYPE.COLUMN=TYPE`, or with TYPE.COLUMN= that it is a property (repeatable)", func(pair string) error {
		at := strings.LastIndexByte(pair, '=')
		if at < 0 || !strings.Contains(pair[:at], ".") {
			return errors.New("write TYPE.COLUMN=TYPE, as in Order.via=Shipper")
		}
		(*links)[pair[:at]] = pair[at+1:]
		return nil
	})
}

// withRejectsHint adds the way out to the faults of rows, unless they name a better one.
func withRejectsHint(err error, rejects string) error {
	refused, _ := errors.AsType[*omnigraph.ValidationError](err)
	f, _ := errors.AsType[datafile.Fault](err)
	if rejects != "" || !f.Confined && (refused == nil || refused.Faults[0].Line == 0 || strings.Contains(refused.Faults[0].Message, " --")) {
		return err
	}
	return fmt.Errorf("%w\nTo import the good rows and set the others aside, pass --rejects FILE", err)
}

// refuseOccupied fails unless nothing is stored at a URI.
func refuseOccupied(ctx context.Context, uri string) error {
	if info, err := os.Stat(uri); err == nil && !info.IsDir() {
		return api.Errorf(api.Exists, "%s is a file: the last argument is the place of the new graph", uri)
	}
	store, err := objstore.Open(ctx, uri)
	if err != nil {
		return api.Errorf(api.Invalid, "%v", err)
	}
	for _, err := range store.List(ctx, "") {
		return cmp.Or(err, error(api.Errorf(api.Exists, "%s is not empty, and import makes a new graph: name another place, or add to a graph with `omnigraph load`", uri)))
	}
	return nil
}

// infer reads the data once, for a plan.
func (a *app) infer(ctx context.Context, data *dataFiles, hints datafile.Hints) (*datafile.Plan, error) {
	data.startBar(a.progressBar("inferring", progress.Bytes, data.size))
	defer data.startBar(nil)
	var sources []datafile.Source
	for _, s := range data.sources() {
		sources = append(sources, datafile.Source{Name: s.Name, Reader: s.Reader, Format: string(s.Format), Type: s.Type})
	}
	hints.CreateNodes = data.flags.createNodes
	return datafile.Infer(ctx, sources, datafile.Options(data.flags.options), hints)
}

// plan returns the schema to import under, and how it was found unless it was given.
func (a *app) plan(ctx context.Context, data *dataFiles, f *importFlags) (*catalog.Catalog, *datafile.Plan, error) {
	if f.schema != "" {
		cat, err := a.readSchema(schemaFlags{path: f.schema})
		return cat, &datafile.Plan{}, err
	}
	if err := data.keepStreams(); err != nil {
		return nil, nil, err
	}
	plan, err := a.infer(ctx, data, datafile.Hints{Links: f.links, Rejects: f.rejects != ""})
	if err != nil {
		return nil, nil, err
	}
	// These are saved even if the import then fails, since editing them is one way out.
	for _, file := range [][3]string{{"--write-schema", f.writeSchema, plan.Schema}, {"--write-mapping", f.writeMapping, plan.Mapping.String()}} {
		if file[1] == "" {
			continue
		}
		if err = data.checkNotInput(file[0], file[1]); err == nil {
			err = outfile.Write(file[1], func(w io.Writer) error { _, err := io.WriteString(w, file[2]); return err })
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if plan.Doubts != nil {
		refused := api.Errorf(api.Invalid, "the files leave something in doubt; nothing was written:")
		for _, d := range plan.Doubts {
			refused.Message += "\n  " + d.Error()
			refused.Faults = append(refused.Faults, api.Fault{Source: d.Source, Type: d.Type, Property: d.Property, Message: d.Message})
		}
		return nil, nil, refused
	}
	cat, err := compiler.Schema("the inferred schema", plan.Schema)
	// The mapping has every option now, and each file's type.
	data.flags = fileFlags{format: data.flags.format, createNodes: plan.Mapping.CreateNodes, options: api.FileOptions{Mapping: plan.Mapping.String()}}
	return cat, plan, err
}

func (a *app) importFiles(ctx context.Context, paths []string, uri string, f *importFlags) (out importOutput, _ error) {
	data, err := a.openData(ctx, paths, f.files, true)
	if err != nil {
		return out, err
	}
	defer data.close()
	actor, err := a.actor()
	if err != nil {
		return out, err
	}
	cat, plan, err := a.plan(ctx, data, f)
	if err != nil {
		return out, err
	}
	data.startBar(a.progressBar("loading", progress.Bytes, data.size))
	data.bar.WhenFull("checking and indexing")
	req := data.request(api.LoadRequest{Mode: string(omnigraph.Append), Conditions: api.Conditions{Message: f.message}})
	var loaded api.LoadOutput
	err = a.buildGraph(ctx, uri, cat.Source, f.dryRun, func(g *omnigraph.Graph) (err error) {
		loaded, err = withRejects(f.rejects, data, req, func(req api.LoadRequest) (api.LoadOutput, error) {
			return api.Local{Graph: g, URI: uri, Actor: actor}.Load(ctx, req)
		})
		return err
	})
	if f.dryRun {
		loaded.Commit, loaded.DryRun = "", true
	}
	return importedOf(loaded, cat, plan), err
}

// buildGraph makes a graph in a hidden folder, and moves it to its place if fill succeeds. For an
// object store that is a clone, which does not open as a graph until it is whole.
func (a *app) buildGraph(ctx context.Context, uri, schema string, discard bool, fill func(*omnigraph.Graph) error) error {
	store, err := objstore.Open(ctx, uri)
	if err != nil {
		return err
	}
	final, isLocal, near := store.URI(), filepath.IsAbs(store.URI()), os.TempDir()
	if linked, err := filepath.EvalSymlinks(final); isLocal && err == nil {
		final = linked
	}
	if isLocal && !discard {
		for near = filepath.Dir(final); !isFolder(near) && near != filepath.Dir(near); {
			near = filepath.Dir(near)
		}
	}
	scratch, err := os.MkdirTemp(near, ".omnigraph-import-")
	if err != nil {
		return fmt.Errorf("cannot make a graph at %s: %w", uri, err)
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	built := filepath.Join(scratch, "graph")
	if _, err = omnigraph.Init(ctx, built, schema, nil); err != nil {
		return err
	}
	g, err := a.open(ctx, target{built}, false)
	if err == nil {
		err = fill(g)
	}
	if err != nil || discard {
		return err
	}
	if isLocal && outfile.MoveFolder(built, final) == nil {
		return nil
	}
	// A folder that cannot be replaced, such as a mount point, is filled like a store.
	if err = refuseOccupied(ctx, uri); err != nil {
		return err
	}
	if _, err = g.Clone(ctx, uri, nil); err != nil && !errors.Is(err, omnigraph.ErrExist) && !errors.Is(err, omnigraph.ErrConflict) {
		return fmt.Errorf("%w; %s holds no graph, but may hold files to delete before the next try", err, uri)
	}
	return err
}

// importOutput is the answer of import.
type importOutput struct {
	loadSummary
	Types  []importedType `json:"types"`
	Schema string         `json:"schema_source"`
	Notes  []string       `json:"notes,omitempty"`
	Query  string         `json:"first_query,omitempty"`
}

type importedType struct {
	Table  string `json:"table_key"`
	Rows   int64  `json:"rows_loaded"`
	Origin string `json:"origin,omitempty"`
	entity *catalog.Entity
}

func importedOf(loaded api.LoadOutput, cat *catalog.Catalog, plan *datafile.Plan) importOutput {
	out := importOutput{loadSummary: summarize(loaded), Schema: cat.Source, Notes: plan.Notes}
	if plan.Schema != "" { // the notes say the same
		out.Warnings = slices.DeleteFunc(out.Warnings, func(text string) bool { return strings.Contains(text, "was loaded as text") })
	}
	var best importedType
	for _, e := range cat.Entities() {
		t := importedType{Table: e.Key(), Origin: plan.Origins[e.Key()], entity: e}
		if i := slices.IndexFunc(loaded.Tables, func(l api.LoadedTable) bool { return l.Table == e.Key() }); i >= 0 {
			t.Rows = loaded.Tables[i].Rows
		}
		if out.Types = append(out.Types, t); t.Rows > best.Rows || t.Rows > 0 && e.IsEdge() && !best.entity.IsEdge() {
			best = t
		}
	}
	if best.entity != nil {
		out.Query = firstQuery(best.entity)
	}
	return out
}

// firstQuery returns a query that shows some nodes of a type, or those with the most edges of one.
func firstQuery(e *catalog.Entity) string {
	if !e.IsEdge() {
		return fmt.Sprintf("query first() { match { $n: %s } return { %s } limit 5 }", e.Name, shown("$n", e))
	}
	return fmt.Sprintf("query first() { match { $a: %s $a $e:%s $b } return { %s, count($e) as edges } order { edges desc } limit 5 }",
		e.From.Name, strings.ToLower(e.Name[:1])+e.Name[1:], shown("$b", e.To))
}

// shown returns the ID of a node, and a property by which people would know it.
func shown(variable string, node *catalog.Entity) string {
	id := variable + ".@id"
	if len(node.KeyProps) == 1 {
		id = variable + "." + node.KeyProps[0].Name
	}
	for _, end := range []string{"name", "title", "label", "description"} {
		for _, p := range node.Properties {
			if strings.HasSuffix(strings.ToLower(p.Name), end) && p.Type.Text() && !slices.Contains(node.KeyProps, p) {
				return id + ", " + variable + "." + p.Name
			}
		}
	}
	return id
}

func (a *app) printImported(out importOutput, f *importFlags) {
	var lines [][3]string
	var widths [2]int
	for _, t := range out.Types {
		what := "node " + t.entity.Name
		if e := t.entity; e.IsEdge() {
			what = fmt.Sprintf("edge %s: %s -> %s", e.Name, e.From.Name, e.To.Name)
		} else if len(e.KeyProps) == 1 {
			what += " by " + e.KeyProps[0].Name
		}
		rows := fmt.Sprint(t.Rows)
		lines, widths = append(lines, [3]string{what, rows, t.Origin}), [2]int{max(widths[0], len(what)), max(widths[1], len(rows))}
	}
	for _, line := range lines {
		if line[2] != "" {
			line[2] = "  from " + line[2]
		}
		a.printf("%-*s  %*s%s\n", widths[0], line[0], widths[1], line[1], line[2])
	}
	a.printf("\n")
	for _, note := range slices.Concat(out.Notes, out.Warnings) {
		a.printf("note: %s\n", note)
	}
	a.printRejected(out.Rejected, f.rejects)
	for _, saved := range [][2]string{{"schema", f.writeSchema}, {"mapping", f.writeMapping}} {
		if saved[1] != "" {
			a.printf("wrote the %s to %s\n", saved[0], saved[1])
		}
	}
	if out.DryRun {
		a.printf("would import %s and %s into %s\n", counted(out.Nodes, "node"), counted(out.Edges, "edge"), out.URI)
		return
	}
	a.printf("imported %s and %s into %s\n\nTry:\n  omnigraph schema show %s\n", counted(out.Nodes, "node"), counted(out.Edges, "edge"), out.URI, shellWord(out.URI))
	if out.Query != "" {
		a.printf("  omnigraph query --store %s -e '%s'\n", shellWord(out.URI), out.Query)
	}
}

// shellWord quotes text if a shell would not pass it on as it is.
func shellWord(text string) string {
	if !strings.ContainsAny(text, " \t\n'\"$&|;<>()*?[]#~`!{}") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
