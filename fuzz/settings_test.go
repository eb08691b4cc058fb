package fuzz

import (
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph/internal/config/yamlfile"
)

// settings has a field of each shape that cluster.yaml and the personal settings
// use. A real configuration would have the fuzzer name files to open.
type settings struct {
	Version int     `yaml:"version"`
	Storage *string `yaml:"storage"`
	State   struct {
		Lock *bool `yaml:"lock"`
	} `yaml:"state"`
	Graphs map[string]struct {
		Queries   yaml.Node      `yaml:"queries"`
		AppliesTo []string       `yaml:"applies_to"`
		Params    map[string]any `yaml:"params"`
	} `yaml:"graphs"`
}

// FuzzSettingsYAML holds that every fault is placed, and that a file without one
// means what it does to the YAML library.
func FuzzSettingsYAML(f *testing.F) {
	for _, seed := range []string{
		"version: 1\nstorage: s3://b/p\nstate: {lock: false}\ngraphs:\n  a: {queries: [a.gq], applies_to: [a], params: {n: [1, 2026-01-31]}}",
		"graphs: &g {a: *g, b: {queries: *g, params: {x: &l [*l]}}}",
		"version: 1\nversion: 2\nstate: [lock]\n---\n",
		"\xff\xfev\x00:\x00",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var ours, theirs settings
		file := yamlfile.Decode("cluster.yaml", []byte(text), &ours)
		for _, g := range ours.Graphs {
			file.Part("queries", &g.Queries, new(map[string][]string))
		}
		for _, fault := range file.Faults {
			if !strings.HasPrefix(fault.Message, "cluster.yaml:") {
				t.Errorf("a fault with no place: %s", fault.Message)
			}
		}
		ours = settings{}
		if len(yamlfile.Decode("", []byte(text), &ours).Faults) > 0 || yaml.Unmarshal([]byte(text), &theirs) != nil {
			return
		}
		if ours.Version != theirs.Version || (ours.Storage == nil) != (theirs.Storage == nil) || ours.Storage != nil && *ours.Storage != *theirs.Storage {
			t.Errorf("got %+v; want %+v", ours, theirs)
		}
	})
}
