package compiler

import (
	"path"

	"github.com/omnigraph-go/omnigraph/internal/lang/diag"
	"github.com/omnigraph-go/omnigraph/internal/lang/syntax"
)

// Format returns a schema or a file of queries in the standard layout. It changes
// only white space, keeps every comment, and leaves its own output as it is. The
// text must parse, but need not fit any schema.
//
// A file name that ends in .pg or .gq says which language the text is in.
// With any other name, or none, the first word does.
func Format(file, text string) (string, error) {
	src := diag.NewSource(file, text)
	if ext := path.Ext(file); ext == ".pg" || ext != ".gq" && syntax.IsSchema(src) {
		return syntax.FormatSchema(src)
	}
	return syntax.FormatQueries(src)
}
