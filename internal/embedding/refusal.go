package embedding

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// RefusedError says that a provider which embeds other texts will not embed this one.
type RefusedError struct {
	Text string
	why  error
	// Vectors and Each have, for each text of the call, its vector or else its refusal.
	Vectors [][]float32
	Each    []error
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the provider refuses the text of %d bytes that begins %.40q: %v", len(e.Text), e.Text, e.why)
}

func (e *RefusedError) Unwrap() []error { return []error{fault.Invalid, e.why} }

// RefusalIn returns the refusal that err wraps, or nil.
func RefusalIn(err error) *RefusedError {
	refused, _ := errors.AsType[*RefusedError](err)
	return refused
}

// Refused returns the place in texts of the text that err says was refused, or -1.
func Refused(err error, texts []string) int {
	if refused := RefusalIn(err); refused != nil {
		return slices.Index(texts, refused.Text)
	}
	return -1
}

var tooLong = regexp.MustCompile(`(?i)too (long|large|many tokens)|(context|input|sequence) (length|size|window)|(token|length) limit`)

// blamesInput reports whether other texts might have been accepted, and whether the provider says so.
func blamesInput(err error) (maybe, surely bool) {
	f, ok := errors.AsType[*failure](err)
	if !ok || f.status == 0 || f.paces() {
		return false, false
	}
	surely = f.status == http.StatusRequestEntityTooLarge || tooLong.MatchString(f.message)
	return surely || f.status == http.StatusBadRequest || f.status == http.StatusUnprocessableEntity, surely
}

// batch is some texts, with a place for the vector or the refusal of each.
type batch struct {
	texts    []string
	vectors  [][]float32
	refusals []error
}

func newBatch(texts ...string) batch {
	return batch{texts, make([][]float32, len(texts)), make([]error, len(texts))}
}

func (b batch) part(from, to int) batch {
	return batch{b.texts[from:to], b.vectors[from:to], b.refusals[from:to]}
}

// refusal returns the first refusal, if there is one, with all that the batch holds.
func (b batch) refusal() error {
	first := RefusalIn(cmp.Or(b.refusals...))
	if first == nil {
		return nil
	}
	return &RefusedError{first.Text, first.why, b.vectors, b.refusals}
}

// embedOrBlame embeds a batch, and if the provider refuses it finds the texts that are the cause.
func (c *client) embedOrBlame(ctx context.Context, b batch, dim int, role Role) error {
	err := c.embedBatch(ctx, b, dim, role)
	maybe, surely := blamesInput(err)
	// A wrong model's name gets the same status as a bad text, so a harmless text tells the two apart.
	if surely && len(b.texts) == 1 || maybe && role == Document && c.embedBatch(ctx, newBatch("text"), dim, role) == nil {
		return c.halve(ctx, b, dim, role, err)
	}
	return err
}

// halve embeds a refused batch in halves. It blames no text if the batch was only too large as a whole.
func (c *client) halve(ctx context.Context, b batch, dim int, role Role, refusal error) error {
	n := len(b.texts)
	if n == 1 {
		b.refusals[0] = &RefusedError{Text: b.texts[0], why: refusal}
		return nil
	}
	for _, half := range []batch{b.part(0, n/2), b.part(n/2, n)} {
		err := c.embedBatch(ctx, half, dim, role)
		if maybe, _ := blamesInput(err); maybe {
			err = c.halve(ctx, half, dim, role, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
