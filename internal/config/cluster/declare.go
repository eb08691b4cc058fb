package cluster

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// declared is a configuration with the files that it names, each read once: what
// is applied is what was checked.
type declared struct {
	*config
	report       *Report
	resources    resources
	sources      map[string]source // by address
	dependencies []Dependency
	digest       string
}

type source struct{ path, text string }

// Dependency says that one resource needs another.
type Dependency struct {
	From string `json:"from"`
	To   string `json:"to"`
}

// Resource is one thing that a configuration declares.
type Resource struct {
	Address string `json:"address"`
	Kind    string `json:"kind"`
	Digest  string `json:"digest"`
	Path    string `json:"path,omitempty"`
}

// ValidateOutput is what a folder declares.
type ValidateOutput struct {
	Report
	ConfigFile   string            `json:"config_file"`
	Digests      map[string]string `json:"resource_digests"`
	Resources    []Resource        `json:"resources"`
	Dependencies []Dependency      `json:"dependencies"`
}

// Validate checks a folder's configuration and every file that it names. It does not look at the storage.
func Validate(dir string) ValidateOutput {
	r := begin(dir)
	r.declare()
	list := []Resource{}
	for _, address := range sorted(r.want.resources) {
		kind, _ := split(address)
		if kind == providerKind {
			kind = "embedding_provider"
		}
		list = append(list, Resource{address, strings.TrimSuffix(kind, "."), r.want.resources[address].Digest, r.want.sources[address].path})
	}
	return ValidateOutput{r.Report, r.want.path(configName), r.want.resources.digests(), list, r.want.dependencies}
}

// declare reads the files that the configuration names.
func (r *run) declare() bool {
	if !r.OK {
		return false
	}
	d := r.want
	for _, name := range sorted(d.Providers.Embedding) {
		d.addProvider(name)
	}
	for _, id := range sorted(d.Graphs) {
		d.addGraph(id)
	}
	bound := map[string]string{}
	for _, name := range sorted(d.Policies) {
		d.addPolicy(name, bound)
	}
	slices.SortFunc(d.dependencies, func(a, b Dependency) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	d.dependencies = slices.Compact(d.dependencies)
	parts := []string{"cluster-config", compactJSON(d.config)}
	for _, address := range sorted(d.resources) {
		parts = append(parts, address, d.resources[address].Digest)
	}
	d.digest = digestOfParts(parts)
	return r.OK
}

// refuse reports a fault at a key of cluster.yaml.
func (d *declared) refuse(code, path, format string, args ...any) {
	d.report.fail(code, path, "%s: %s", d.file.Place(path), fmt.Sprintf(format, args...))
}

func (d *declared) checkName(path, name string) {
	if valid, _ := regexp.MatchString(`^[A-Za-z_][A-Za-z0-9_-]*$`, name); !valid {
		d.refuse("invalid_resource_id", path, `%q is not a name: begin with a letter or "_", and go on with those, digits and "-"`, name)
	}
}

// read returns a file that a key names. Plain UTF-8 is kept byte for byte, so that its digest is the file's.
func (d *declared) read(code, path, name string) (source, bool) {
	if name == "" {
		d.refuse(code, path, "%s must name a file", path)
		return source{}, false
	}
	data, err := os.ReadFile(d.path(name))
	s := source{d.path(name), string(data)}
	if err == nil && (!utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 || strings.HasPrefix(s.text, "\ufeff")) {
		if s.text, err = textenc.Decode(data, ""); err != nil {
			err = fmt.Errorf("%s: %w", s.path, err)
		}
	}
	if err != nil {
		d.refuse(code, path, "%v", err)
	}
	return s, err == nil
}

func (d *declared) add(address string, s source, appliesTo []string, needs ...string) {
	d.resources[address], d.sources[address] = entry{Digest: digestOf(s.text), AppliesTo: appliesTo}, s
	for _, to := range needs {
		d.dependencies = append(d.dependencies, Dependency{address, to})
	}
}

// refer returns the address of a resource that is given by name or by address, or "" if there is none.
func (d *declared) refer(code, path, kind, reference string) string {
	name := strings.TrimPrefix(reference, kind)
	switch {
	case d.resources.has(kind + name):
		return kind + name
	case strings.Contains(name, "."):
		d.refuse("wrong_kind_reference", path, "%q is neither a name nor %sNAME", reference, kind)
	default:
		d.refuse(code, path, "%s%s is not declared: there are [%s]", kind, name, strings.Join(d.resources.named(kind), ", "))
	}
	return ""
}

func (d *declared) addProvider(name string) {
	p, path := d.Providers.Embedding[name], "providers.embedding."+name
	d.checkName(path, name)
	if p.Kind != "" && p.OtherKind != "" {
		d.refuse("invalid_embedding_provider", path, "kind and provider say the same thing: keep one")
	}
	p.Kind, p.OtherKind = cmp.Or(p.Kind, p.OtherKind), ""
	if _, err := p.embedder("unused", embedding.Limits{}); err != nil {
		d.refuse("invalid_embedding_provider", path, "%v", err)
	}
	if p.APIKey == "" && p.needsKey() {
		d.refuse("embedding_api_key_required", path+".api_key", "the provider needs `api_key: ${NAME}`, naming the variable that holds its key")
	} else if p.APIKey != "" && p.keyVariable() == "" {
		d.refuse("embedding_api_key_inline", path+".api_key", "a key may not be written here: put it in a variable, and write ${NAME}")
	}
	d.Providers.Embedding[name] = p
	d.resources[providerKind+name] = entry{Digest: p.digest(), Profile: &p}
}

func (d *declared) addGraph(id string) {
	g, path := d.Graphs[id], "graphs."+id
	d.checkName(path, id)
	if len(id) > 64 {
		d.refuse("invalid_resource_id", path, "a server takes no graph ID of more than 64 characters")
	}
	for _, other := range d.resources.named(graphKind) {
		if strings.EqualFold(id, other) {
			d.refuse("invalid_resource_id", path, "%s and %s would share a folder on a disk that ignores case: rename one", id, other)
		}
	}
	var cat *catalog.Catalog
	if s, ok := d.read("schema_file_missing", path+".schema", g.Schema); ok {
		d.add(schemaKind+id, s, nil, graphKind+id)
		var err error
		if cat, err = compiler.Schema(s.path, s.text); err != nil {
			d.report.fail("schema_parse_error", path+".schema", "%v", err)
		}
	}
	switch queries := g.Queries.(type) {
	case string:
		d.discoverQueries(id, cat, []string{queries})
	case []string:
		d.discoverQueries(id, cat, queries)
	case map[string]queryConfig:
		for _, name := range sorted(queries) {
			if s, ok := d.read("query_file_missing", path+".queries."+name+".file", queries[name].File); ok {
				d.addQueries(id, cat, s, name)
			}
		}
	}
	provider := ""
	if g.Provider != nil {
		provider = d.refer("dangling_embedding_provider_reference", path+".embedding_provider", providerKind, *g.Provider)
	}
	if d.resources.compose(id, provider); provider != "" {
		d.dependencies = append(d.dependencies, Dependency{graphKind + id, provider})
	}
}

// discoverQueries adds every query in some files, and in the .gq files directly inside some folders.
func (d *declared) discoverQueries(id string, cat *catalog.Catalog, names []string) {
	path := "graphs." + id + ".queries"
	for _, name := range names {
		files := []string{name}
		if info, err := os.Stat(d.path(name)); err == nil && info.IsDir() && name != "" {
			entries, err := os.ReadDir(d.path(name))
			files = nil
			for _, e := range entries {
				if filepath.Ext(e.Name()) == ".gq" {
					files = append(files, filepath.Join(name, e.Name()))
				}
			}
			if err != nil {
				d.refuse("query_dir_unreadable", path, "%v", err)
			} else if len(files) == 0 {
				d.report.warn("query_dir_empty", path, "%s: the folder %s has no .gq file", d.file.Place(path), d.path(name))
			}
		}
		for _, file := range files {
			if s, ok := d.read("query_file_missing", path, file); ok {
				d.addQueries(id, cat, s, "")
			}
		}
	}
}

// addQueries adds a file's query of one name, or for "", all of them. With no
// catalog, for which there is an error already, they need only parse.
func (d *declared) addQueries(id string, cat *catalog.Catalog, s source, only string) {
	path := "graphs." + id + ".queries"
	decls, err := syntax.ParseQueries(diag.NewSource(s.path, s.text))
	if err != nil {
		d.report.fail("query_parse_error", path, "%v", err)
		return
	}
	if only != "" {
		if decls = slices.DeleteFunc(decls, func(q *syntax.Query) bool { return q.Name.Text != only }); len(decls) == 0 {
			d.refuse("query_key_mismatch", path+"."+only, "%s declares no query named %s", s.path, only)
		}
	}
	for _, q := range decls {
		address, path := queryKind+id+"."+q.Name.Text, path+"."+q.Name.Text
		if d.checkName(path, q.Name.Text); d.resources.has(address) {
			d.refuse("duplicate_query_name", path, "both %s and %s declare a query named %s: rename one", d.sources[address].path, s.path, q.Name.Text)
			continue
		}
		if d.add(address, s, nil, graphKind+id, schemaKind+id); cat == nil {
			continue
		}
		if _, err := compiler.Query(cat, s.path, s.text, q.Name.Text); err != nil {
			d.report.fail("query_typecheck_error", path, "%v", err)
		}
	}
}

// addPolicy is given the name of the policy that each binding has so far.
func (d *declared) addPolicy(name string, bound map[string]string) {
	p, path := d.Policies[name], "policies."+name
	d.checkName(path, name)
	if len(p.AppliesTo) == 0 {
		d.refuse("policy_missing_applies_to", path+".applies_to", "the policy needs applies_to: a list of graphs, or [cluster]")
	}
	var bindings []string
	for i, binding := range p.AppliesTo {
		at := fmt.Sprintf("%s.applies_to[%d]", path, i)
		if binding != wholeCluster {
			binding = d.refer("dangling_graph_reference", at, graphKind, binding)
		}
		if other := bound[binding]; other == "" && binding != "" {
			bindings, bound[binding] = append(bindings, binding), name
		} else if other != name && binding != "" {
			d.refuse("duplicate_policy_binding", at, "%s has the policy %s already, and can have only one: join the two", binding, other)
		}
	}
	s, ok := d.read("policy_file_missing", path+".file", p.File)
	if !ok {
		return
	}
	slices.Sort(bindings)
	graphs := slices.DeleteFunc(slices.Clone(bindings), func(b string) bool { return b == wholeCluster })
	d.add(policyKind+name, s, bindings, graphs...)
	if rules, err := policy.Parse(s.path, []byte(s.text)); err != nil {
		d.report.fail("invalid_policy", path+".file", "%v", err)
	} else if err := rules.CheckBinding(len(graphs) > 0, len(graphs) < len(bindings)); err != nil && len(bindings) > 0 {
		d.refuse("invalid_policy", path+".applies_to", "%s: %v", s.path, err)
	}
}
