// Package compiler turns a schema (.pg) into a catalog and queries (.gq) into
// their IR. It knows nothing of storage. The languages are described in
// docs/schema-language.md and docs/query-language.md.
//
// A fault in the text is reported as a *diag.Error. The file name only labels
// such errors, and may be empty.
package compiler

import (
	"fmt"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// Schema compiles a schema that is about to be given to a graph.
func Schema(file, text string) (*catalog.Catalog, error) {
	return buildCatalog(diag.NewSource(file, text), false)
}

// StoredSchema compiles the schema that a graph already has. The Rust
// implementation lets through some mistakes that Schema refuses, such as a
// @unique over a Blob; here they are passed over, so that the graph still opens.
func StoredSchema(file, text string) (*catalog.Catalog, error) {
	return buildCatalog(diag.NewSource(file, text), true)
}

// Query compiles the query of that name in a file, or its only query if name is
// empty. The other queries need only parse. If there is no such query the error
// is a *NameError.
func Query(cat *catalog.Catalog, file, text, name string) (*ir.Query, error) {
	src := diag.NewSource(file, text)
	decl, err := parseOne(src, name)
	if err != nil {
		return nil, err
	}
	return check(cat, src, decl)
}

// CheckForm finds the faults of a query that no schema could cure: its syntax and its name.
func CheckForm(file, text, name string) error {
	_, err := parseOne(diag.NewSource(file, text), name)
	return err
}

func parseOne(src *diag.Source, name string) (*syntax.Query, error) {
	decls, err := syntax.ParseQueries(src)
	if err != nil {
		return nil, err
	}
	return Choose(decls, name)
}

// Choose picks the declaration that Query would compile. With
// syntax.ParseQueries it serves a caller that has no catalog.
func Choose(decls []*syntax.Query, name string) (*syntax.Query, error) {
	known := make([]string, len(decls))
	for i, d := range decls {
		known[i] = d.Name.Text
	}
	if name == "" && len(decls) == 1 {
		return decls[0], nil
	}
	if i := slices.Index(known, name); i >= 0 {
		return decls[i], nil
	}
	return nil, &NameError{Name: name, Known: known}
}

// NameError reports that a name picks no query of a file.
type NameError struct {
	Name  string // empty if none was given
	Known []string
}

func (e *NameError) Error() string {
	const shown = 8
	known := strings.Join(e.Known[:min(len(e.Known), shown)], ", ")
	if len(e.Known) > shown {
		known += fmt.Sprintf(" and %d more", len(e.Known)-shown)
	}
	switch near := diag.Nearest(e.Name, e.Known); {
	case len(e.Known) == 0:
		return "the source declares no query"
	case e.Name == "":
		return "the source declares several queries; name one of " + known
	case near != "":
		return fmt.Sprintf("query %q not found; did you mean %s?", e.Name, near)
	}
	return fmt.Sprintf("query %q not found; the source declares %s", e.Name, known)
}

// Compiled is the outcome for one query of a file: either Query or Err is set.
type Compiled struct {
	Decl  *syntax.Query
	Query *ir.Query
	Err   error
}

// Queries compiles every query in a file, in order. It fails as a whole only if
// the file does not parse.
func Queries(cat *catalog.Catalog, file, text string) ([]Compiled, error) {
	src := diag.NewSource(file, text)
	decls, err := syntax.ParseQueries(src)
	if err != nil {
		return nil, err
	}
	all := make([]Compiled, len(decls))
	seen := map[string]bool{}
	for i, d := range decls {
		all[i].Decl = d
		if seen[d.Name.Text] {
			all[i].Err = src.Errorf(d.Name.Span, "", "an earlier query is also named %s; rename one", d.Name.Text)
			continue
		}
		seen[d.Name.Text] = true
		all[i].Query, all[i].Err = check(cat, src, d)
	}
	return all, nil
}
