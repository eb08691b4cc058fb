package cluster

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph/internal/config/yamlfile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

const configName = "cluster.yaml"

// config is cluster.yaml. Its JSON goes into the digest to which approvals are
// bound, so the order of the fields and what is null are part of the format.
type config struct {
	Version  int `yaml:"version" json:"version"`
	Metadata struct {
		Name *string `yaml:"name" json:"name"`
	} `yaml:"metadata" json:"metadata"`
	Storage *string `yaml:"storage" json:"storage"`
	State   struct {
		Backend *string `yaml:"backend" json:"backend"`
		Lock    *bool   `yaml:"lock" json:"lock"`
	} `yaml:"state" json:"state"`
	Providers struct {
		Embedding map[string]profile `yaml:"embedding" json:"embedding"`
	} `yaml:"providers" json:"providers"`
	Graphs   map[string]graphConfig  `yaml:"graphs" json:"graphs"`
	Policies map[string]policyConfig `yaml:"policies" json:"policies"`

	dir  string
	file *yamlfile.File
}

type graphConfig struct {
	Schema  string    `yaml:"schema" json:"schema"`
	Written yaml.Node `yaml:"queries" json:"-"`
	// Queries is Written as a string, a []string or a map[string]queryConfig.
	Queries  any     `json:"queries"`
	Provider *string `yaml:"embedding_provider" json:"embedding_provider"`
}

type queryConfig struct {
	File string `yaml:"file" json:"file"`
}

type policyConfig struct {
	File      string   `yaml:"file" json:"file"`
	AppliesTo []string `yaml:"applies_to" json:"applies_to"`
}

// readConfig reads cluster.yaml alone. What it returns is of use only if r stays OK.
func readConfig(dir string, r *Report) *config {
	c := &config{dir: dir, Graphs: map[string]graphConfig{}, Policies: map[string]policyConfig{}}
	c.Providers.Embedding = map[string]profile{}
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		r.fail("config_dir_not_found", dir, "%s is not a folder: give --config the one that holds %s", dir, configName)
		return c
	}
	data, err := os.ReadFile(c.path(configName))
	if err != nil {
		r.fail("cluster_config_read_error", configName, "%v: give --config the folder that holds it", err)
		return c
	}
	c.file = yamlfile.Decode(c.path(configName), data, c)
	for _, id := range sorted(c.Graphs) {
		c.decodeQueries(id)
	}
	reserved := []string{"apply", "env_file", "pipelines", "embeddings", "ui", "aliases", "bindings"}
	for _, f := range c.file.Faults {
		switch {
		case f.Kind == yamlfile.DuplicateKey:
			r.fail("duplicate_yaml_key", f.Path, "%s", f.Message)
		case slices.Contains(reserved, f.Path):
			r.fail("future_phase_field", f.Path, "%s", f.Message)
		default:
			r.fail("invalid_cluster_yaml", cmp.Or(f.Path, configName), "%s", f.Message)
		}
	}
	if r.OK {
		c.checkHeader(r)
	}
	return c
}

func (c *config) decodeQueries(id string) {
	g, path := c.Graphs[id], "graphs."+id+".queries"
	switch g.Written.Kind {
	case yaml.ScalarNode:
		g.Queries = g.Written.Value
	case yaml.SequenceNode:
		var paths []string
		c.file.Part(path, &g.Written, &paths)
		g.Queries = paths
	default:
		named := map[string]queryConfig{}
		c.file.Part(path, &g.Written, &named)
		g.Queries = named
	}
	c.Graphs[id] = g
}

func (c *config) checkHeader(r *Report) {
	need := func(ok bool, code, path, what string) {
		if !ok {
			r.fail(code, path, "%s: %s %s", c.file.Place(path), path, what)
		}
	}
	blank := func(text *string) bool {
		return text != nil && strings.Trim(strings.TrimPrefix(*text, "s3:"), "/ \t") == ""
	}
	need(c.Version == 1, "unsupported_cluster_config_version", "version", "must be 1")
	need(!blank(c.Metadata.Name), "empty_metadata_name", "metadata.name", "is blank: give a name, or leave it out")
	need(!blank(c.Storage), "invalid_storage_root", "storage", "must be a folder or a URI such as s3://bucket/prefix")
	need(c.State.Backend == nil || *c.State.Backend == "cluster", "unsupported_state_backend", "state.backend", `must be "cluster", or left out`)
}

// path finds a file that the configuration names.
func (c *config) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.dir, name)
}

// storage names the root, which is the configuration's own folder unless it says otherwise.
func (c *config) storage() string {
	if c.Storage == nil {
		return c.dir
	}
	uri := strings.TrimSpace(*c.Storage)
	if strings.Contains(uri, "://") {
		return uri
	}
	return c.path(uri)
}

func compactJSON(v any) string { return string(bytes.TrimSpace(api.Marshal(v, false))) }
