package datafile

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
)

// A GraphMLWriter writes several types as one graph. GraphML has one set of IDs for all nodes
// and no types, so an ID is "Type:id", and every element has its type's name under "@type".
type GraphMLWriter struct {
	w    io.Writer
	keys map[*catalog.Property]string
}

// NewGraphMLWriter writes the start of a graph of some types.
func NewGraphMLWriter(w io.Writer, entities []*catalog.Entity) (*GraphMLWriter, error) {
	g := &GraphMLWriter{w: w, keys: map[*catalog.Property]string{}}
	var head strings.Builder
	head.WriteString(xml.Header + `<graphml xmlns="http://graphml.graphdrawing.org/xmlns">` + "\n")
	head.WriteString(`  <key id="node_type" for="node" attr.name="@type" attr.type="string"/>` + "\n")
	head.WriteString(`  <key id="edge_type" for="edge" attr.name="@type" attr.type="string"/>` + "\n")
	// Properties of one name and type share a key, which programs show as one column.
	ids := map[string]string{}
	for _, e := range entities {
		for _, p := range e.Properties {
			declaration := fmt.Sprintf(`for=%q attr.name=%q attr.type=%q`, e.Kind(), p.Name, graphMLType(p.Type))
			if ids[declaration] == "" {
				ids[declaration] = fmt.Sprintf("d%d", len(ids))
				fmt.Fprintf(&head, "  <key id=%q %s/>\n", ids[declaration], declaration)
			}
			g.keys[p] = ids[declaration]
		}
	}
	_, err := io.WriteString(w, head.String()+`  <graph edgedefault="directed">`+"\n")
	return g, err
}

// graphMLType is string for what GraphML has no type for, which is then written as in CSV.
func graphMLType(t catalog.Type) string {
	name := map[catalog.Kind]string{catalog.Bool: "boolean", catalog.I32: "int", catalog.U32: "long", catalog.I64: "long", catalog.F32: "float", catalog.F64: "double"}[t.Kind]
	if name == "" || t.List {
		return "string"
	}
	return name
}

// Rows returns the writer of one of the types. Nodes must come before edges.
func (g *GraphMLWriter) Rows(e *catalog.Entity) Writer {
	l := &lineWriter{w: g.w}
	var scratch []byte
	l.appendLine = func(dst []byte, columns []arrow.Array, row int) []byte {
		text := func(col int) string {
			if texts, ok := columns[col].(*array.String); ok {
				return texts.Value(row)
			}
			scratch = appendCSVValue(scratch[:0], columns[col], row)
			return string(scratch)
		}
		line := bytes.NewBuffer(dst)
		write := func(before string, col int, after string) {
			value := text(col)
			if strings.ContainsFunc(value, isOutsideXML) && l.err == nil {
				l.err = fault.New(fault.Invalid, "%s.%s of %q holds a control character, which XML cannot; export another format", e.Name, header(e, col), text(catalog.IDColumn))
			}
			line.WriteString(before)
			_ = xml.EscapeText(line, []byte(value)) // a buffer never fails
			line.WriteString(after)
		}
		write(`    <`+e.Kind()+` id="`+e.Name+":", catalog.IDColumn, `"`)
		if e.IsEdge() {
			write(` source="`+e.From.Name+":", catalog.SrcColumn, `"`)
			write(` target="`+e.To.Name+":", catalog.DstColumn, `"`)
		}
		line.WriteString(`><data key="` + e.Kind() + `_type">` + e.Name + "</data>")
		for _, p := range e.Properties {
			if columns[p.Column].IsValid(row) {
				write(`<data key="`+g.keys[p]+`">`, p.Column, "</data>")
			}
		}
		line.WriteString("</" + e.Kind() + ">")
		return line.Bytes()
	}
	return l
}

func isOutsideXML(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
}

// Close ends the graph. It does not close the io.Writer.
func (g *GraphMLWriter) Close() error {
	_, err := io.WriteString(g.w, "  </graph>\n</graphml>\n")
	return err
}
