package compiler

import (
	"maps"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/ir"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// blank is the variable that is a new one each time it is written.
const blank = "$_"

// scope holds the names that one block introduces.
type scope struct {
	outer   *scope
	pattern *ir.Pattern
	// named has, by name with the $, each variable, and the expression of each let.
	named map[string]ir.Expr
	// pending are the definitions that have not been checked yet. One is checked when
	// its name is first used, so their order does not matter. It is nil while that lasts.
	pending  map[string]*syntax.Definition
	inferred inferred
	// routes are the traversals of the block's paths.
	routes map[*syntax.Definition]*ir.Traversal

	correlated bool     // it uses a name of an outer scope
	closed     []*scope // the blocks in it that have ended
}

func newScope(outer *scope) *scope {
	return &scope{outer: outer, pattern: &ir.Pattern{}, named: map[string]ir.Expr{}}
}

// owner returns the scope that has a name, s or one around it, or nil.
func (s *scope) owner(name string) *scope {
	for ; s != nil; s = s.outer {
		if _, pending := s.pending[name]; pending || s.named[name] != nil {
			return s
		}
	}
	return nil
}

// lookup returns what a name stands for, or nil, and notes the dependence on it.
func (c *checker) lookup(name syntax.Word) ir.Expr {
	owner := c.scope.owner(name.Text)
	if owner == nil {
		return nil
	}
	for s := c.scope; s != owner; s = s.outer {
		s.correlated = true
	}
	if d, pending := owner.pending[name.Text]; pending && d == nil {
		c.Fail(name.Span, "", "%s is defined in terms of itself", name.Text)
	} else if pending {
		c.define(owner, d)
	}
	return owner.named[name.Text]
}

// hides reports whether a block inside s introduced the name.
func (s *scope) hides(name string) bool {
	return s != nil && slices.ContainsFunc(s.closed, func(inner *scope) bool { return inner.named[name] != nil || inner.hides(name) })
}

func (s *scope) names() []string {
	if s == nil {
		return nil
	}
	return slices.Concat(slices.Sorted(maps.Keys(s.named)), slices.Sorted(maps.Keys(s.pending)), s.outer.names())
}

// slot adds a variable to the stage.
func (c *checker) slot(name syntax.Word, t catalog.Type) *ir.Var {
	if len(c.stage.Vars) == ir.MaxVars {
		c.Fail(name.Span, "", "this makes %d variables in one stage, counting each $_, and at most %d can be matched; split the match with 'with'", ir.MaxVars+1, ir.MaxVars)
	}
	v := ir.NewVar(name.Text[1:], len(c.stage.Vars), t)
	c.stage.Vars = append(c.stage.Vars, v)
	c.use(t.Entities()...)
	if name.Text != blank {
		c.scope.named[name.Text] = v
	}
	return v
}

// declare adds a variable to the current block.
func (c *checker) declare(name syntax.Word, t catalog.Type) *ir.Var {
	v := c.slot(name, t)
	c.scope.pattern.Vars = append(c.scope.pattern.Vars, v)
	return v
}

// refuseTaken fails unless a name is free for a new value.
func (c *checker) refuseTaken(name syntax.Word) {
	switch {
	case c.params[name.Text] != nil:
		c.Fail(name.Span, "", "%s is a parameter; give this value another name", name.Text)
	case c.scope.owner(name.Text) != nil:
		c.Fail(name.Span, "", "%s is already bound; give this value another name", name.Text)
	}
}

// variable returns what a $name stands for. A parameter and a node may share a name,
// which then means the node where a property follows, and otherwise the parameter.
func (c *checker) variable(name syntax.Word, beforeProperty bool) ir.Expr {
	param, code := c.params[name.Text], ""
	if beforeProperty {
		code = "T6"
	}
	if param == nil || beforeProperty {
		if e := c.lookup(name); e != nil {
			return c.reuse(name, e)
		}
	}
	params := slices.Sorted(maps.Keys(c.params))
	switch {
	case param != nil:
		return param
	case c.mutating && len(c.scope.names()) == 0:
		c.FailNear(name.Span, params, "T14", "%s is not a declared parameter", name.Text)
	case name.Text == blank:
		c.Fail(name.Span, code, "every $_ is a new variable; give this one a name to refer to it")
	case c.scope.hides(name.Text):
		c.Fail(name.Span, code, "%s is bound only inside a nested block, and cannot be used outside it", name.Text)
	case slices.ContainsFunc(c.stage.Sources, func(s *ir.Stage) bool { return hasVar(s, name.Text[1:]) }):
		c.Fail(name.Span, code, "%s belongs to the stage before; name it in the with to use it here", name.Text)
	}
	c.FailNear(name.Span, append(c.scope.names(), params...), code, "%s is neither a bound variable nor a declared parameter", name.Text)
	return nil
}

func hasVar(s *ir.Stage, name string) bool {
	return slices.ContainsFunc(s.Vars, func(v *ir.Var) bool { return v.Name == name })
}

// reuse checks that the expression which a name stands for may stand here.
func (c *checker) reuse(name syntax.Word, e ir.Expr) ir.Expr {
	if !c.grouping && (hasAggregate(e) || hasFusion(e)) {
		c.Fail(name.Span, "T8", "%s is computed from many rows, and cannot be used here; pass it to the next stage with 'with'", name.Text)
	}
	return e
}

// hasAggregate reports whether e holds an aggregate of its stage.
func hasAggregate(e ir.Expr) bool {
	return is[*ir.Aggregate](e) || slices.ContainsFunc(ir.Operands(e), hasAggregate)
}

func hasFusion(e ir.Expr) bool { return ir.Any(e, func(e ir.Expr) bool { return is[*ir.RRF](e) }) }

// maxTerms bounds an expression with a name. Each use of the name repeats it, so
// without a bound a few lines could stand for billions of terms.
const maxTerms = 4096

func (c *checker) limitSize(name syntax.Word, e ir.Expr) {
	terms := 0
	if ir.Any(e, func(ir.Expr) bool { terms++; return terms > maxTerms }) {
		c.Fail(name.Span, "", "%s stands for more than %d terms; compute part of it in an earlier stage", name.Text, maxTerms)
	}
}
