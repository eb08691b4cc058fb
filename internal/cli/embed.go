package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/internal/cli/embedfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/progress"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

type embedFlags struct {
	seed, input, output, spec, encoding string
	clean, reembedAll                   bool
	job                                 embedfile.Job
	fill                                omnigraph.FillOptions
}

type embedOutput struct {
	Input  string `json:"input"`
	Output string `json:"output"`
	embedfile.Counts
	Mode      embedfile.Mode `json:"mode"`
	Dimension int            `json:"dimension"`
	Model     string         `json:"model"`
}

func (a *app) embedCommand() *cobra.Command {
	var f embedFlags
	cmd := &cobra.Command{
		Use:   "embed (--store URI | --seed FILE | --input FILE --output FILE --spec FILE)",
		Short: "Fill in the missing vectors of a graph, or of a JSONL file",
		Long: `Give each row of a graph the @embed vectors that it lacks. Each batch is a commit,
so a run that is stopped keeps its work, and the next goes on from there.
OMNIGRAPH_EMBED_PROVIDER chooses the provider; with local it needs no service.

With --seed or --input, copy a JSONL file instead, giving a vector to each node that
lacks one. That needs no graph, but a spec such as

  {"dimension": 768, "types": {"Part": {"target": "embedding", "fields": ["name", "notes"]}}}`,
		Example: `  OMNIGRAPH_EMBED_PROVIDER=local omnigraph embed --store parts.omni
  omnigraph embed --input parts.jsonl --output embedded.jsonl --spec embed.json
  omnigraph embed --seed seed.yaml --select Part:name=bolt`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !embedsFile(cmd) {
				return a.embedStore(cmd, optional(args), f)
			} else if len(args) > 0 {
				return usagef("name either a graph, %s, or a file with --seed or --input", args[0])
			}
			if err := a.prepareEmbed(&f); err != nil {
				return err
			}
			out, err := a.embed(cmd.Context(), f)
			if err != nil {
				return err
			}
			return a.answer(out, func() {
				a.printf("embedded %d rows (selected %d, cleaned %d) from %s -> %s [%s %dd]\n", out.Embedded, out.Selected, out.Cleaned, out.Input, out.Output, out.Mode, out.Dimension)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.seed, "seed", "", "a YAML `FILE` with sources.raw_seed, artifacts.embedded_seed and embeddings, the spec")
	flags.StringVar(&f.input, "input", "", "the JSONL `FILE` to read, or - for standard input")
	flags.StringVar(&f.output, "output", "", "the JSONL `FILE` to write, which may be the input")
	flags.StringVar(&f.spec, "spec", "", "the JSON `FILE` that says what to embed")
	flags.BoolVar(&f.clean, "clean", false, "remove the vectors")
	flags.BoolVar(&f.reembedAll, "reembed-all", false, "renew the vectors that are there too")
	flags.StringArrayVar(&f.job.Types, "type", nil, "work only on this `TYPE` (repeatable)")
	flags.Func("select", "renew or clean only the rows with `[TYPE:]FIELD=VALUE` (repeatable)", func(text string) error {
		selector, err := embedfile.ParseSelector(text)
		f.job.Selectors = append(f.job.Selectors, selector)
		return err
	})
	encodingFlag(cmd, &f.encoding)
	a.jsonFlag(cmd)
	a.branchFlag(cmd, &f.fill.Branch, "branch", "the `BRANCH` to write")
	flags.IntVar(&f.fill.BatchRows, "batch-rows", 1000, "commit after every `N` rows")
	messageFlag(cmd, &f.fill.Message)
	for _, ofGraph := range []string{"branch", "batch-rows", "message"} {
		cmd.MarkFlagsMutuallyExclusive("seed", ofGraph)
		cmd.MarkFlagsMutuallyExclusive("input", ofGraph)
	}
	cmd.MarkFlagsMutuallyExclusive("seed", "input")
	cmd.MarkFlagsRequiredTogether("input", "spec")
	cmd.MarkFlagsMutuallyExclusive("clean", "reembed-all")
	return cmd
}

// embedsFile reports whether a run of embed works on a file, and not on a graph.
func embedsFile(cmd *cobra.Command) bool {
	return cmd.Flags().Changed("seed") || cmd.Flags().Changed("input")
}

// prepareEmbed completes the paths and the job.
func (a *app) prepareEmbed(f *embedFlags) error {
	path := cmp.Or(f.seed, f.spec)
	text, err := a.readText(path, f.encoding)
	if err != nil {
		return err
	}
	if f.seed != "" {
		err = f.readSeed(text)
	} else {
		err = json.Unmarshal([]byte(text), &f.job.Spec)
	}
	if err = cmp.Or(err, f.job.Spec.Check()); err != nil {
		return api.Errorf(api.Invalid, "%s: %v", nameOf(path), err)
	}
	switch {
	case f.output == "":
		return usagef("--input needs --output")
	case f.clean:
		f.job.Mode = embedfile.Clean
		return nil
	case f.reembedAll:
		f.job.Mode = embedfile.ReembedAll
	case len(f.job.Selectors) > 0:
		f.job.Mode = embedfile.ReembedSelected
	default:
		f.job.Mode = embedfile.FillMissing
	}
	if f.job.Embedder, err = omnigraph.EmbedderFromEnv(); err == nil && f.job.Embedder == nil {
		return api.Errorf(api.Invalid, "%v", embedding.ErrNotConfigured)
	}
	return err
}

// readSeed takes the paths, which start at the manifest's folder, and the spec.
func (f *embedFlags) readSeed(text string) error {
	var manifest struct {
		Sources struct {
			Raw string `yaml:"raw_seed"`
		}
		Seed      struct{ Data string }
		Artifacts struct {
			Embedded string `yaml:"embedded_seed"`
		}
		Embeddings *embedfile.Spec
	}
	if err := yaml.Unmarshal([]byte(text), &manifest); err != nil {
		return err
	}
	input := cmp.Or(manifest.Sources.Raw, manifest.Seed.Data)
	if input == "" || manifest.Embeddings == nil {
		return errors.New("give sources.raw_seed and embeddings")
	}
	beside := func(path string) string {
		if filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(filepath.Dir(f.seed), path)
	}
	f.input, f.job.Spec = beside(input), *manifest.Embeddings
	f.output = cmp.Or(f.output, beside(cmp.Or(manifest.Artifacts.Embedded, "build/seed.embedded.jsonl")))
	return nil
}

func (a *app) embed(ctx context.Context, f embedFlags) (embedOutput, error) {
	out := embedOutput{Input: f.input, Output: f.output, Mode: f.job.Mode, Dimension: f.job.Spec.Dimension}
	if f.job.Embedder != nil {
		out.Model = f.job.Embedder.Model()
	}
	if err := os.MkdirAll(filepath.Dir(f.output), 0o777); err != nil {
		return out, err
	}
	// The input is closed before the output replaces it, as Windows needs when they are one file.
	err := outfile.Write(f.output, func(w io.Writer) error {
		var data dataFiles
		defer data.close()
		in, size, err := data.open(ctx, place{name: f.input}, a.streams.In)
		if err != nil {
			return unreadable(f.input, err)
		}
		data.bar = a.progressBar("embedding", progress.Bytes, max(size, 0))
		r, err := textenc.NewReader(in.reader(), f.encoding)
		if err != nil {
			return unreadable(f.input, err)
		}
		out.Counts, err = f.job.Run(ctx, w, r, nameOf(f.input))
		return err
	})
	return out, err
}
