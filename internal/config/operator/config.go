// Package operator reads one person's settings: who they are, the servers and
// clusters that they know, their profiles and aliases, and their tokens.
//
// The settings never hold a token, and a token kept for one server is never
// given out for another. A key that is not known is passed over with a warning,
// so that one file serves several releases; any other fault refuses the file.
package operator

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/config/yamlfile"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Config is config.yaml.
type Config struct {
	Operator struct {
		Actor string `yaml:"actor"`
	} `yaml:"operator"`
	Defaults Defaults `yaml:"defaults"`
	Servers  map[string]struct {
		URL string `yaml:"url"`
	} `yaml:"servers"`
	Clusters map[string]struct {
		Root string `yaml:"root"`
	} `yaml:"clusters"`
	Profiles map[string]Scope `yaml:"profiles"`
	Aliases  map[string]Alias `yaml:"aliases"`

	// Warnings name the keys that were passed over.
	Warnings []string

	home string
	file *yamlfile.File
}

// Defaults hold where nothing more particular is said.
type Defaults struct {
	Server      string `yaml:"server"`
	Store       string `yaml:"store"`
	Graph       string `yaml:"default_graph"`
	Output      string `yaml:"output"`
	ColumnWidth int    `yaml:"table_max_column_width"`
	// CellLayout is "truncate" or "wrap".
	CellLayout string `yaml:"table_cell_layout"`
}

// Home returns the folder of the settings, or "" if there is none.
func Home() string {
	if dir := os.Getenv("OMNIGRAPH_HOME"); dir != "" {
		return expand(dir)
	}
	dir, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, ".omnigraph")
}

// expand does for a leading "~" what no shell has done.
func expand(path string) string {
	dir, err := os.UserHomeDir()
	if err != nil || path != "~" && !strings.HasPrefix(filepath.ToSlash(path), "~/") {
		return path
	}
	return filepath.Join(dir, path[1:])
}

// Load reads the settings in a folder, where no file means none. The formats are
// those in which rows can be printed.
func Load(home string, formats []string) (*Config, error) {
	c := &Config{home: home}
	var data []byte
	if home != "" {
		var err error
		if data, err = os.ReadFile(c.Path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fault.New(fault.Invalid, "cannot read the settings: %w", err)
		}
	}
	c.file = yamlfile.Decode(c.Path(), data, c)
	for _, f := range c.file.Faults {
		if f.Kind != yamlfile.UnknownKey {
			return nil, fault.New(fault.Invalid, "%s", f.Message)
		}
		c.Warnings = append(c.Warnings, f.Message)
	}
	if err := c.check(formats); err != nil {
		return nil, err
	}
	return c, nil
}

// Path names the file.
func (c *Config) Path() string { return filepath.Join(c.home, "config.yaml") }

func (c *Config) check(formats []string) error {
	var faults []error
	need := func(ok bool, path, what string) {
		if !ok {
			faults = append(faults, c.fault(path, what))
		}
	}
	oneOf := func(word, path string, choices ...string) {
		need(word == "" || slices.Contains(choices, word), path, "must be one of "+strings.Join(choices, ", "))
	}
	d := c.Defaults
	need(d.Store == "" || d.Server == "", "defaults.store", "cannot stand beside defaults.server: make one of them a profile")
	need(d.Store == "" || d.Graph == "", "defaults.default_graph", "cannot stand beside defaults.store, which is one graph already")
	need(d.ColumnWidth >= 0, "defaults.table_max_column_width", "must be above zero")
	oneOf(d.Output, "defaults.output", formats...)
	oneOf(d.CellLayout, "defaults.table_cell_layout", "truncate", "wrap")
	for _, name := range names(c.Servers) {
		need(c.Servers[name].URL != "", "servers."+name, "needs a url")
	}
	for _, name := range names(c.Clusters) {
		need(c.Clusters[name].Root != "", "clusters."+name, "needs a root")
	}
	for _, name := range names(c.Aliases) {
		alias := c.Aliases[name]
		need(alias.Server != "" && alias.Query != "", "aliases."+name, "needs a server and a query")
		oneOf(alias.Format, "aliases."+name+".format", formats...)
	}
	return errors.Join(faults...)
}

func (c *Config) fault(path, what string) error {
	return fault.New(fault.Invalid, "%s: %s %s", c.file.Place(path), path, what)
}

func names[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

// entry looks a name up in a section of the file.
func entry[V any](c *Config, section string, m map[string]V, name string) (V, error) {
	v, ok := m[name]
	if !ok {
		return v, fault.New(fault.Invalid, "%q is not among the %s of %s, which are [%s]", name, section, c.Path(), strings.Join(names(m), ", "))
	}
	return v, nil
}
