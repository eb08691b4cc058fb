package cli

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func (a *app) formatCommand() *cobra.Command {
	var check bool
	cmd := &cobra.Command{
		Use:   "fmt [PATH...]",
		Short: "Lay out files of queries and schemas in the standard way",
		Long: `Lay out files of queries and schemas in the standard way. Only white space changes, and comments stay.

Files are rewritten in place, and those that changed are listed. A folder stands for all the .gq and .pg
files below it. With no path, or with -, standard input is formatted to standard output. A file that does
not parse is reported and left as it is.`,
		Example: "  omnigraph fmt parts.pg parts.gq\n  omnigraph fmt --check .",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				args = []string{stdinPath}
			} else if len(args) > 1 && slices.Contains(args, stdinPath) {
				return usagef("fmt takes either standard input or paths, not both")
			}
			files, err := sourceFiles(args)
			if err != nil {
				return err
			}
			var status error
			for _, file := range files {
				changed, err := a.formatFile(file, check)
				if err != nil && cmd.Context().Err() != nil {
					return err
				} else if err != nil {
					a.notef("error: %v", err)
				} else if changed && (check || file != stdinPath) {
					a.printf("%s\n", nameOf(file))
				}
				if err != nil || changed && check {
					status = exitStatus(exitFailed)
				}
			}
			return status
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "change nothing; list the files that would change, and exit with 1 if there are any")
	return cmd
}

// formatFile reports whether a file's layout was not the standard one.
func (a *app) formatFile(path string, check bool) (changed bool, err error) {
	data, err := a.readBytes(path)
	if err != nil {
		return false, err
	}
	text, err := decodeText(path, data, "")
	if err != nil {
		return false, err
	}
	formatted, err := compiler.Format(nameOf(path), text)
	if err != nil {
		return false, err
	}
	changed = formatted != text
	if bytes.Contains(data, []byte("\r\n")) {
		formatted = strings.ReplaceAll(formatted, "\n", "\r\n")
	}
	switch {
	case check:
	case path == stdinPath:
		a.printf("%s", formatted)
	case changed:
		err = outfile.Write(path, func(w io.Writer) error {
			_, err := io.WriteString(w, formatted)
			return err
		})
	}
	return changed, err
}

// sourceFiles replaces each folder among some paths by the .gq and .pg files
// below it. It passes over hidden names, symbolic links and stored copies.
func sourceFiles(paths []string) (files []string, err error) {
	for _, path := range paths {
		if path != stdinPath && withinStorage(path) {
			return nil, api.Errorf(api.Invalid, "%s belongs to a graph or to a cluster's state, whose files must keep their exact text; format a copy", path)
		}
		if info, err := os.Stat(path); path == stdinPath || err != nil || !info.IsDir() {
			files = append(files, path) // reading it reports any error
			continue
		}
		err := fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
			hidden := name != "." && strings.HasPrefix(filepath.Base(name), ".")
			name = filepath.Join(path, name)
			switch ext := filepath.Ext(name); {
			case err != nil:
				return unreadable(name, err)
			case entry.IsDir() && (hidden || isStorage(name)):
				return fs.SkipDir
			case entry.Type().IsRegular() && !hidden && (ext == ".gq" || ext == ".pg"):
				files = append(files, name)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

// isStorage reports whether a folder is a graph or a cluster's state. Those keep
// schemas and queries under the hash of their text, so formatting would damage them.
func isStorage(folder string) bool {
	info, err := os.Stat(filepath.Join(folder, "__manifest"))
	return err == nil && info.IsDir() || filepath.Base(folder) == "__cluster"
}

func withinStorage(path string) bool {
	path, absErr := filepath.Abs(path)
	path, linkErr := filepath.EvalSymlinks(path)
	if errors.Join(absErr, linkErr) != nil {
		return false
	}
	for ; !isStorage(path); path = filepath.Dir(path) {
		if path == filepath.Dir(path) {
			return false
		}
	}
	return true
}
