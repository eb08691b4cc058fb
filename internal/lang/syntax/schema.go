package syntax

import (
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
)

// Decl is an interface, a node or an edge declaration.
type Decl struct {
	diag.Span
	Keyword     string
	Name        Word
	From, To    Word    // of an edge
	Card        *Bounds // of an edge with @card
	Implements  []Word
	Annotations []Annotation
	Properties  []Property
	Constraints []Constraint
}

// Property is `name: Type @annotation...`.
type Property struct {
	Name        Word
	Type        Type
	Annotations []Annotation
}

// Annotation is a catalog.Annotation and its place.
type Annotation struct {
	diag.Span
	catalog.Annotation
	ValueAt diag.Span // inside the quotes, if any
}

// Constraint is @key, @unique, @index, @range or @check in a body.
type Constraint struct {
	diag.Span
	Kind    catalog.ConstraintKind
	Columns []Word
	Bounds  Bounds
	Pattern Word
}

// Bounds is `min..max` or `{min,max}`. An absent bound has no Text.
type Bounds struct {
	diag.Span
	Min, Max Word
}

// ParseSchema parses a .pg file.
//
// The grammar is no wider than the Rust implementation's, which reads the same
// text from a graph's folder: whatever is new is an annotation.
func ParseSchema(src *diag.Source) (decls []*Decl, err error) {
	defer diag.Catch(&err)
	p := schemaParser{newParser(src)}
	for p.tok.kind != endToken {
		decls = append(decls, p.decl())
	}
	return decls, nil
}

type schemaParser struct{ parser }

// keyword takes a word that a type name follows, even with no space between.
func (p *schemaParser) keyword(word string) bool {
	if !p.is(word) && (!strings.HasPrefix(p.tok.text, word) || !at(p.tok.text, len(word), isUpper)) {
		return false
	}
	p.cut(p.tok.Start + len(word))
	return true
}

func (p *schemaParser) decl() *Decl {
	var d Decl
	start := p.tok.Start
	switch {
	case p.keyword("interface"):
		d.Keyword, d.Name = "interface", p.typeName()
	case p.keyword("node"):
		d.Keyword, d.Name, d.Annotations = "node", p.typeName(), p.annotations()
		for more := p.keyword("implements"); more; more = p.accept(",") {
			d.Implements = append(d.Implements, p.typeName())
		}
		if d.Implements != nil && p.is("@") {
			p.src.Fail(p.tok.Span, "", "a node's annotations come before 'implements'")
		}
	case p.keyword("edge"):
		p.edgeHead(&d)
	default:
		p.unexpected("'node', 'edge' or 'interface'", "node", "edge", "interface")
	}
	if p.atConstraint() {
		p.src.Fail(p.peek(1).Span, "", "@%s(...) goes inside the braces", p.peek(1).text)
	}
	if d.Keyword != "edge" || p.is("{") {
		p.body(&d)
	}
	d.Span = p.from(start)
	return &d
}

func (p *schemaParser) edgeHead(d *Decl) {
	d.Keyword, d.Name = "edge", p.typeName()
	p.expect(":")
	d.From = p.typeName()
	p.expect("->")
	d.To = p.typeName()
	if p.atCard() {
		start := p.next().Start
		p.next()
		p.next()
		d.Card = &Bounds{Min: p.count("the least number of edges")}
		p.expect("..")
		if !p.is(")") {
			d.Card.Max = p.count("the greatest number of edges, or ')'")
		}
		p.expect(")")
		d.Card.Span = p.from(start)
	}
	d.Annotations = p.annotations()
}

func (p *schemaParser) atCard() bool {
	return p.is("@") && p.peek(1).text == "card" && p.peek(2).text == "(" && (p.peek(3).text == ".." || p.peek(4).text == "..")
}

func (p *schemaParser) body(d *Decl) {
	if !p.accept("{") {
		p.unexpected("'{'", "implements")
	}
	for !p.accept("}") {
		switch {
		case p.atConstraint() && d.Keyword == "interface":
			p.src.Fail(p.peek(1).Span, "", "an interface holds only properties; put @%s(...) in the nodes that implement it", p.peek(1).text)
		case p.atConstraint():
			d.Constraints = append(d.Constraints, p.constraint())
		case p.is("@"):
			p.src.FailNear(p.peek(1).Span, constraintNames, "", "an annotation follows the property that it is about")
		case p.is(",", ";"):
			p.src.Fail(p.tok.Span, "", "properties are separated by white space alone; remove the '%s'", p.tok.text)
		case p.tok.kind != wordToken && p.tok.kind != typeToken:
			p.unexpected("a property, a constraint or '}'")
		default:
			name := p.name("a property name")
			p.expect(":")
			d.Properties = append(d.Properties, Property{name, p.typeRef(), p.annotations()})
		}
	}
}

var constraintNames = []string{"key", "unique", "index", "range", "check"}

func (p *schemaParser) atConstraint() bool {
	return p.is("@") && slices.Contains(constraintNames, p.peek(1).text) && p.peek(2).text == "("
}

func (p *schemaParser) constraint() Constraint {
	start := p.next().Start
	c := Constraint{Kind: catalog.ConstraintKind(p.next().Text)}
	p.expect("(")
	c.Columns = []Word{p.name("a property name")}
	switch c.Kind {
	case catalog.RangeConstraint:
		p.expect(",")
		c.Bounds = p.rangeBounds()
	case catalog.CheckConstraint:
		p.expect(",")
		c.Pattern = p.text()
	default:
		for p.accept(",") {
			c.Columns = append(c.Columns, p.name("a property name"))
		}
	}
	p.expect(")")
	c.Span = p.from(start)
	return c
}

func (p *schemaParser) rangeBounds() Bounds {
	var b Bounds
	start := p.tok.Start
	if !p.is("..") {
		b.Min = p.decimal("bounds such as 0..9, 0.. or ..9")
	}
	p.expect("..")
	if b.Min.Text == "" || !p.is(")") {
		b.Max = p.decimal("the upper bound")
	}
	b.Span = p.from(start)
	return b
}

func (p *schemaParser) decimal(what string) Word {
	if p.tok.kind == numberToken && strings.ContainsAny(p.tok.text, "eE") {
		p.src.Fail(p.tok.Span, "", "a number in a schema has no exponent; write out its digits")
	}
	return p.take(numberToken, what)
}

func (p *schemaParser) annotations() []Annotation {
	var all []Annotation
	for p.is("@") && !p.atConstraint() {
		if p.atCard() {
			p.src.Fail(p.peek(1).Span, "", "@card comes once, straight after an edge's endpoints")
		}
		start := p.next().Start
		var a Annotation
		a.Name = p.name("an annotation name").Text
		if p.accept("(") {
			p.arguments(&a)
		}
		a.Span = p.from(start)
		all = append(all, a)
	}
	return all
}

func (p *schemaParser) arguments(a *Annotation) {
	var first Word
	if p.tok.kind == wordToken {
		first = p.next()
	} else {
		first = p.argument()
	}
	a.Value, a.ValueAt, a.HasValue = first.Text, first.Span, true
	for p.accept(",") {
		key := p.name("an option name")
		p.expect("=")
		if a.Options == nil {
			a.Options = map[string]string{}
		}
		a.Options[key.Text] = p.argument().Text
	}
	p.expect(")")
}

func (p *schemaParser) argument() Word {
	const what = "a string, true, false or a number without a sign"
	switch {
	case p.tok.kind == stringToken:
		w := p.text()
		w.Start, w.End = w.Start+1, w.End-1
		return w
	case p.is("true", "false"):
		return p.next()
	case strings.HasPrefix(p.tok.text, "-"):
		p.unexpected(what)
	}
	return p.decimal(what)
}
