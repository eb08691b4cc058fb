package syntax

import "slices"

// Statement is one step of a mutation.
type Statement struct {
	// Verb is one of statementWords. For the others, Stages is set and Verb
	// is "match", or "return" if the last stage has one.
	Verb   Word
	Stages []*Stage

	Type    Word // of insert, upsert, and the forms with a where
	Target  Word // the variable of the other forms
	Fields  []Field
	Where   Expr // also the condition of require
	As      Word
	Message Word
}

var statementWords = []string{"insert", "upsert", "update", "rekey", "delete", "require"}

// mutation parses statements, given the stages before the first.
func (p *queryParser) mutation(q *Query, stages []*Stage) {
	for {
		if p.is("return") {
			q.Statements = append(q.Statements, &Statement{Verb: Word{p.tok.Span, "return"}, Stages: p.returning(stages)})
			if !p.accept("}") {
				p.unexpected("'}', since a return comes last", "order", "offset", "limit")
			}
			return
		}
		if stages != nil {
			q.Statements = append(q.Statements, &Statement{Verb: Word{p.tok.Span, "match"}, Stages: stages})
		}
		switch next := slices.Concat(statementWords, []string{"match", "with", "return"}); {
		case p.is(statementWords...):
			q.Statements = append(q.Statements, p.statement())
		case stages != nil:
			p.unexpected("'return', 'with', or a statement such as 'update'", next...)
		case q.Statements == nil:
			p.unexpected("'match', or a statement such as 'insert'", next...)
		case !p.accept("}"):
			p.unexpected("a statement, 'return' or '}'", next...)
		default:
			return
		}
		stages = p.stages()
	}
}

func (p *queryParser) statement() *Statement {
	s := &Statement{Verb: p.next()}
	verb := s.Verb.Text
	adds := verb == "insert" || verb == "upsert"
	switch {
	case verb == "require":
		s.Where = p.expression()
		if p.tok.kind != stringToken {
			p.unexpected("the message for when the condition fails, as a string")
		}
		s.Message = p.text()
		return s
	case verb == "rekey" || !adds && p.tok.kind == variableToken:
		s.Target = p.take(variableToken, "a variable such as $x")
	default:
		s.Type = p.typeName()
	}
	if verb == "update" {
		p.expect("set")
	}
	if verb != "delete" {
		p.expect("{")
		for more := true; more; more = !p.accept("}") {
			s.Fields = append(s.Fields, p.field())
			p.accept(",")
		}
	}
	if adds && p.accept("as") {
		s.As = p.take(variableToken, "a variable such as $x")
	} else if !adds && s.Type.Text != "" {
		p.expect("where")
		s.Where = p.expression()
	}
	return s
}
