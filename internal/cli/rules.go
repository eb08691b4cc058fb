package cli

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// ruleFlags give a graph that is in no cluster its policy and stored queries.
type ruleFlags struct {
	policy  string
	queries []string
}

func (f *ruleFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.policy, "policy", "", "the `FILE` that says what each actor may do")
	cmd.Flags().StringArrayVar(&f.queries, "queries", nil, "a .gq file, or a folder of them, at `PATH`, whose queries are stored queries (repeatable)")
}

// storedQueries returns the text of the file that declares each query, by its name.
func (a *app) storedQueries(paths []string) (map[string]string, error) {
	var files []string
	for _, path := range paths {
		entries, err := os.ReadDir(path)
		if err != nil {
			files = append(files, path)
			continue
		}
		entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return filepath.Ext(e.Name()) != ".gq" })
		if len(entries) == 0 {
			return nil, api.Errorf(api.Invalid, "the folder %s has no .gq file", path)
		}
		for _, e := range entries {
			files = append(files, filepath.Join(path, e.Name()))
		}
	}
	sources, homes := map[string]string{}, map[string]string{}
	for _, file := range files {
		text, err := a.readText(file, "")
		if err != nil {
			return nil, err
		}
		queries, err := syntax.ParseQueries(diag.NewSource(file, text))
		if err != nil {
			return nil, api.Errorf(api.Invalid, "%v", err)
		}
		for _, q := range queries {
			if other, taken := homes[q.Name.Text]; taken {
				return nil, api.Errorf(api.Invalid, "both %s and %s declare a query named %s: rename one", other, file, q.Name.Text)
			}
			sources[q.Name.Text], homes[q.Name.Text] = text, file
		}
	}
	return sources, nil
}
