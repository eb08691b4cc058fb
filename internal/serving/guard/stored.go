package guard

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph"
	"github.com/omnigraph-go/omnigraph/compiler"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/internal/serving/policy"
)

// Queries are a graph's stored queries, by name.
type Queries map[string]storedQuery

type storedQuery struct {
	api.StoredQuery
	source string
}

// CompileQueries checks stored queries against a graph's schema. Each name maps
// to a text that declares a query of that name, and perhaps others.
func CompileQueries(ctx context.Context, g *omnigraph.Graph, sources map[string]string) (Queries, error) {
	if len(sources) == 0 {
		return nil, nil
	}
	schema, err := api.Local{Graph: g}.Schema(ctx, api.At{})
	if err != nil {
		return nil, err
	}
	cat, err := compiler.StoredSchema("", schema.Source)
	if err != nil {
		return nil, err
	}
	queries := Queries{}
	for name, source := range sources {
		queries[name] = storedQuery{source: source}
	}
	return queries.compile(cat)
}

func (qs Queries) compile(cat *catalog.Catalog) (Queries, error) {
	compiled := Queries{}
	var faults []error
	for _, name := range slices.Sorted(maps.Keys(qs)) {
		q, err := compiler.Query(cat, "", qs[name].source, name)
		switch {
		case name == "":
			faults = append(faults, fault.New(fault.Invalid, "a stored query needs a name"))
		case err != nil:
			faults = append(faults, fault.New(fault.Invalid, "stored query %s: %w", name, err))
		default:
			compiled[name] = storedQuery{api.StoredQueryOf(q), qs[name].source}
		}
	}
	return compiled, errors.Join(faults...)
}

func (qs Queries) fit(cat *catalog.Catalog) error {
	if _, err := qs.compile(cat); err != nil {
		return api.Errorf(api.Invalid, "the schema would break stored queries, so change those first:\n%v", err)
	}
	return nil
}

func (qs Queries) list() []api.StoredQuery {
	list := make([]api.StoredQuery, 0, len(qs))
	for _, name := range slices.Sorted(maps.Keys(qs)) {
		list = append(list, qs[name].StoredQuery)
	}
	return list
}

// StoredQueries needs read on main.
func (s Service) StoredQueries(ctx context.Context) (api.StoredQueryListOutput, error) {
	if err := s.require(ctx, policy.Read, omnigraph.Main, ""); err != nil {
		return api.StoredQueryListOutput{}, err
	}
	return api.StoredQueryListOutput{Queries: s.g.Queries.list()}, nil
}

// Invocable returns the stored queries if the actor has invoke_query, and otherwise none.
func (s Service) Invocable() []api.StoredQuery {
	if !s.may(policy.InvokeQuery, "") {
		return nil
	}
	return s.g.Queries.list()
}

// IsMutation needs invoke_query, and reports whether a stored query writes. To an
// actor without that, every name gets the answer of an unknown one.
func (s Service) IsMutation(ctx context.Context, name string) (bool, error) {
	q, known := s.g.Queries[name]
	if s.require(ctx, policy.InvokeQuery, "", "") != nil || !known {
		return false, api.Errorf(api.NotFound, "stored query not found, or invoke_query is not allowed: see `omnigraph queries list`")
	}
	return q.Mutation, nil
}

// statement gives a stored query its text.
func (s Service) statement(ctx context.Context, st api.Statement, mutation bool) (api.Statement, error) {
	if st.Source != "" || st.Name == "" {
		return st, nil
	}
	switch writes, err := s.IsMutation(ctx, st.Name); {
	case err != nil:
		return st, err
	case writes && !mutation:
		return st, api.Errorf(api.Invalid, "stored query %s is a mutation: run it with mutate, not query", st.Name)
	case !writes && mutation:
		return st, api.Errorf(api.Invalid, "stored query %s is a read: run it with query, not mutate", st.Name)
	}
	return api.Statement{Source: s.g.Queries[st.Name].source, Name: st.Name, Params: st.Params}, nil
}
