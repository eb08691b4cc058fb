package embedding

import (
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
}

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the provider refuses the text of %d bytes that begins %.40q: %v", len(e.Text), e.Text, e.why)
}

func (e *RefusedError) Unwrap() []error { return []error{fault.Invalid, e.why} }

// Refused returns the place in texts of the text that err says was refused, or -1.
func Refused(err error, texts []string) int {
	if refused, ok := errors.AsType[*RefusedError](err); ok {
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

// embedOrBlame embeds a batch, and if the provider refuses it finds the text that is the cause.
func (c *client) embedOrBlame(ctx context.Context, texts []string, dim int, role Role, out [][]float32) error {
	err := c.embedBatch(ctx, texts, dim, role, out)
	maybe, surely := blamesInput(err)
	// A wrong model's name gets the same status as a bad text, so a harmless text tells the two apart.
	if surely || maybe && role == Document && c.embedBatch(ctx, []string{"text"}, dim, role, make([][]float32, 1)) == nil {
		return c.halve(ctx, texts, dim, role, out, err)
	}
	return err
}

// halve embeds a refused batch in halves. That succeeds if the batch was only too large as a whole.
func (c *client) halve(ctx context.Context, texts []string, dim int, role Role, out [][]float32, refusal error) error {
	if len(texts) == 1 {
		return &RefusedError{texts[0], refusal}
	}
	for _, half := range [][2]int{{0, len(texts) / 2}, {len(texts) / 2, len(texts)}} {
		texts, out := texts[half[0]:half[1]], out[half[0]:half[1]]
		err := c.embedBatch(ctx, texts, dim, role, out)
		if maybe, _ := blamesInput(err); maybe {
			err = c.halve(ctx, texts, dim, role, out, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
