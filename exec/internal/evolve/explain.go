package evolve

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/exec/internal/access"
	"github.com/omnigraph-go/omnigraph/exec/internal/stage"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/migrate"
)

// explain rewords a refusal for rows that are stored already. The validator speaks
// of new rows, so it leaves out the IDs that no key gives, which find a stored one.
func (c *Tables) explain(ctx context.Context, plan *migrate.Plan, err error) error {
	refused, ok := errors.AsType[*stage.ViolationError](err)
	if !ok {
		return err
	}
	for _, t := range plan.Tables {
		if t.Rekey {
			if err := c.explainSharedKeys(ctx, t, refused); err != nil {
				return err
			}
		}
	}
	advised := map[[2]string]bool{}
	for i := range refused.Violations {
		v := &refused.Violations[i]
		if v.Rule != stage.Value {
			continue
		}
		missing := strings.HasPrefix(v.Message, stage.Missing)
		if id := strconv.Quote(v.ID); !strings.HasSuffix(v.Message, id+")") {
			v.Message += " (in " + id + ")"
		}
		if property := [2]string{v.Entity.Key(), v.Property}; missing && !advised[property] {
			advised[property] = true
			v.Message += howToFill(plan.Table(v.Entity), v.Property)
		}
	}
	return err
}

// howToFill gives the statement that fills the nulls of a property, under the names that the graph still has.
func howToFill(t migrate.Table, property string) string {
	p := t.New.Property(property)
	if t.Old == nil || p == nil || t.Sources[p.Column] == nil {
		return ""
	}
	return fmt.Sprintf("; stored nulls stay null, even with a @default, so fill them first with `update %s set { %s: VALUE } where %[2]s is null`", t.Old.Name, t.Sources[p.Column].Name)
}

// explainSharedKeys leaves one violation for each new key that several edges have, and names them in it.
func (c *Tables) explainSharedKeys(ctx context.Context, t migrate.Table, refused *stage.ViolationError) error {
	type sharers struct {
		ids   []string
		count int
	}
	shared := map[string]*sharers{}
	ofKey := func(v stage.Violation) bool { return v.Rule == stage.Key && v.Entity.Key() == t.New.Key() }
	refused.Violations = slices.DeleteFunc(slices.Clone(refused.Violations), func(v stage.Violation) bool {
		if !ofKey(v) {
			return false
		}
		seen := shared[v.ID] != nil
		shared[v.ID] = &sharers{}
		return seen
	})
	if len(shared) == 0 {
		return nil
	}
	old, err := c.Base.Table(ctx, t.Old.Key())
	if err != nil {
		return err
	}
	shape := access.Shape{Entity: t.New, Sources: t.Values()}
	for stored, err := range old.Scan(ctx, shape.Reads()) {
		if err != nil {
			return err
		}
		batch := shape.Apply(stored)
		keys := KeyIDs(t.New, batch)
		for i := range keys.Len() {
			if s := shared[keys.ValueStr(i)]; s != nil {
				if s.count++; s.count <= ListedIDs {
					s.ids = append(s.ids, strings.Clone(batch.Column(catalog.IDColumn).ValueStr(i)))
				}
			}
		}
	}
	for i, v := range refused.Violations {
		if s := shared[v.ID]; ofKey(v) && s.count > 1 {
			refused.Violations[i].Message = fmt.Sprintf("%s is given more than once, by the %d edges %s; delete all but one, or add a property to the key", v.ID, s.count, ListIDs(s.ids, s.count))
		}
	}
	return nil
}

// ListedIDs is how many of the edges that share a key a message names.
const ListedIDs = 5

// ListIDs spells the first IDs of a number of edges.
func ListIDs(ids []string, total int) string {
	quoted := make([]string, len(ids))
	for i, id := range ids {
		quoted[i] = strconv.Quote(id)
	}
	text := strings.Join(quoted, ", ")
	if total > len(ids) {
		text += fmt.Sprintf(" and %d more", total-len(ids))
	}
	return text
}
