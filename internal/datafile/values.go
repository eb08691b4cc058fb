package datafile

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
)

// A Row is one row that names its own type. [Source.Values] yields these, or else
// rows of the source's type: structs, maps with string keys, pointers to either,
// or Arrow record batches.
type Row struct {
	Type         string // a name or a table key
	ID, From, To string // each may be empty
	Properties   map[string]any
}

// valueReader puts the Go values of one source into a sink.
type valueReader struct {
	*pipeline
	src  Source
	sink *sink
	row  int64 // the number of the pending one, from 1

	tables  map[string]*valueTable // by the name that the source or a row gives
	cut     []*catalog.Property    // those whose times have lost digits
	text    []byte                 // of the pending row, for the digest
	size    int                    // of the pending row
	failure error
}

type valueTable struct {
	*table
	byName   map[string]int
	byStruct map[reflect.Type][]boundField
}

type boundField struct {
	Field
	col int
}

// readValues runs as one job, as a sequence can be read only in order.
func (p *pipeline) readValues(src Source) error {
	r := &valueReader{pipeline: p, src: src, tables: map[string]*valueTable{}}
	j, err := p.start(src.Name, func(s *sink) {
		r.sink = s
		r.run()
	})
	if err == nil {
		err = p.await(j)
	}
	if err != nil {
		return err
	}
	return r.failure
}

func (r *valueReader) run() {
	// A source with no rows still names its type, which an overwrite then empties.
	if r.src.Type != "" {
		t := r.table(r.src.Type)
		if t == nil {
			return
		}
		r.sink.include(t.table)
	}
	for v, err := range r.src.Values {
		if r.failure = err; err != nil || !r.read(v) || r.failure != nil || r.sink.stopped {
			return
		}
	}
}

// table returns nil after a fault.
func (r *valueReader) table(name string) *valueTable {
	if t := r.tables[name]; t != nil {
		return t
	}
	e, err := targetOf(r.cat, Source{Type: name})
	if e == nil {
		f, isFault := errors.AsType[Fault](err)
		if !isFault {
			f.Message = "the rows name no type; give one of " + typeNames(r.cat.Entities())
		}
		f.Message = strings.TrimPrefix(f.Message, "--type ")
		r.sink.fault(f)
		return nil
	}
	r.tables[name] = &valueTable{r.sink.table(e), map[string]int{}, map[reflect.Type][]boundField{}}
	return r.tables[name]
}

// read takes one value, and returns false after a fault that all would share.
func (r *valueReader) read(v any) bool {
	name := r.src.Type
	row, named := v.(Row)
	if named && row.Type != "" {
		name = row.Type
	}
	t := r.table(name)
	if t == nil {
		return false
	}
	if batch, ok := v.(arrow.RecordBatch); ok {
		return r.readBatch(t, batch)
	}
	r.row++
	switch given := reflect.Indirect(reflect.ValueOf(v)); {
	case named:
		r.end(t, r.addRow(t, row))
	case given.Kind() == reflect.Map && given.Type().Key().Kind() == reflect.String:
		r.end(t, r.addMap(t, given))
	case given.Kind() == reflect.Struct:
		fields, ok := r.bind(t, given.Type())
		if !ok {
			return false
		}
		r.end(t, r.addStruct(t, given, fields))
	case !given.IsValid():
		r.end(t, &Fault{Message: "the row is nil"})
	default:
		r.end(t, &Fault{Message: fmt.Sprintf("a row is a struct, a map with string keys or an Arrow batch, not a %T", v)})
	}
	return true
}

// end completes the pending row, or drops it for a fault.
func (r *valueReader) end(t *valueTable, f *Fault) {
	if r.src.Digest != nil {
		_, _ = fmt.Fprintf(r.src.Digest, "%s %s\n", t.entity.Key(), r.text) // a hash never fails
	}
	r.sink.bytes += r.size
	r.failure = r.src.Budget.spend(r.size + 1)
	if r.text, r.size = r.text[:0], 0; f != nil {
		r.sink.reject(t.table, r.row, f.Property, errors.New(f.Message))
	} else {
		r.sink.keep(t.table, r.row)
	}
}

func (r *valueReader) addRow(t *valueTable, row Row) *Fault {
	for col, id := range []string{row.ID, row.From, row.To} {
		if id != "" && col != catalog.IDColumn && !t.entity.IsEdge() {
			return &Fault{Message: "a node has no From or To"}
		} else if id != "" {
			if f := r.add(t, col, id); f != nil {
				return f
			}
		}
	}
	return r.addMap(t, reflect.ValueOf(row.Properties))
}

func (r *valueReader) addMap(t *valueTable, m reflect.Value) *Fault {
	keys := m.MapKeys()
	slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(a.String(), b.String()) })
	for _, key := range keys {
		col, err := r.column(t, key.String())
		if err != nil {
			return &Fault{Property: shorten(key.String()), Message: err.Error()}
		}
		if f := r.add(t, col, m.MapIndex(key).Interface()); f != nil {
			return f
		}
	}
	return nil
}

// column takes the name of a query's column too, such as "p.name" or "p.@id".
func (r *valueReader) column(t *valueTable, name string) (int, error) {
	col, known := t.byName[name]
	if known {
		return col, nil
	}
	plain := name
	if _, mapped := r.set.renamed(t.entity.Name, name); !mapped {
		plain = strings.TrimPrefix(name[strings.IndexByte(name, '.')+1:], "@")
	}
	col, err := r.set.columnFor(t.entity, plain)
	if err != nil {
		reason, _, _ := strings.Cut(err.Error(), " (rename it with --map")
		return 0, errors.New(reason)
	}
	t.byName[name] = col
	return col, nil
}

// bind finds the column of each of a struct's fields.
func (r *valueReader) bind(t *valueTable, of reflect.Type) ([]boundField, bool) {
	fields, known := t.byStruct[of]
	if known {
		return fields, true
	}
	for _, f := range Fields(of) {
		if f.Embedded {
			continue
		}
		name := f.Tag
		if name == "" {
			name = f.Name
		}
		col, err := r.column(t, name)
		if err != nil {
			r.sink.fault(Fault{Type: t.entity.Name, Property: name, Message: fmt.Sprintf(
				"%v (tag the field %s of %s `omnigraph:\"PROPERTY\"`, or leave it out with `omnigraph:\"-\"`)", err, f.Name, of)})
			return nil, false
		}
		if col != dropped {
			fields = append(fields, boundField{f, col})
		}
	}
	t.byStruct[of] = fields
	return fields, true
}

func (r *valueReader) addStruct(t *valueTable, s reflect.Value, fields []boundField) *Fault {
	for _, f := range fields {
		v, err := s.FieldByIndexErr(f.Index)
		if err != nil {
			continue // it is in an embedded struct that is nil
		}
		// A struct has no other way to leave out an ID, or a property that cannot be null.
		optional := f.OmitEmpty || f.col == catalog.IDColumn && v.Kind() == reflect.String ||
			v.Kind() == reflect.Pointer && !t.isLink(f.col) && !t.typeOf(f.col).Nullable
		if optional && v.IsZero() {
			continue
		}
		if f := r.add(t, f.col, v.Interface()); f != nil {
			return f
		}
	}
	return nil
}

// add gives the pending row a value in a column.
func (r *valueReader) add(t *valueTable, col int, given any) *Fault {
	if col == dropped {
		return nil
	}
	p := &catalog.Property{}
	if t.isLink(col) {
		p.Name = t.label(col)
	} else {
		p = t.entity.Columns[col]
	}
	v, err := t.coerce(col, given)
	if err == nil && t.has(col) {
		err = errTwice
	}
	size := sizeOf(v)
	if err == nil && size > MaxRecord {
		err = errHugeValue
	}
	if err != nil {
		return &Fault{Property: t.label(col), Message: err.Error()}
	}
	if r.size += size; r.src.Digest != nil {
		r.text = value.AppendJSON(append(append(r.text, p.Name...), '='), v)
	}
	if v == nil {
		t.nulled = append(t.nulled, col)
		return nil
	}
	if t.columns[col].addValue(v); t.holdsID(col) {
		t.respell(col, r.set.typedStyle(), false)
	}
	if t.typeOf(col).Kind == catalog.DateTime && !r.set.TruncateTimes && !slices.Contains(r.cut, p) && finerThanMillis(reflect.ValueOf(given)) {
		r.cut = append(r.cut, p)
		r.sink.warnings = append(r.sink.warnings, fmt.Sprintf("%s.%s holds milliseconds, so the finer digits of its times were cut", t.entity.Name, p.Name))
	}
	return nil
}

// coerce returns a Go value as one of a column's, or as nil. The key of a node stands for its ID.
func (t *table) coerce(col int, given any) (any, error) {
	want := t.typeOf(col)
	if kind := reflect.ValueOf(given); want.List && want.Nullable && kind.Kind() == reflect.Slice && kind.IsNil() {
		return nil, nil
	}
	want.Nullable = true
	v, err := value.Coerce(given, want)
	if err == nil || !t.holdsID(col) || t.keys[col] == nil {
		return v, err
	}
	key := t.keys[col]
	if v, err = value.Coerce(given, key.typ); err != nil {
		return nil, err
	}
	key.truncate(0)
	key.addValue(v)
	return string(key.appendKey(nil)), nil
}

func sizeOf(v any) (size int) {
	switch v := v.(type) {
	case string:
		return len(v)
	case value.Blob:
		return len(v.Data) + len(v.URI)
	case []any:
		for _, item := range v {
			size += 8 + sizeOf(item)
		}
	}
	return size
}

func finerThanMillis(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		return finerThanMillis(v.Elem())
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			if finerThanMillis(v.Index(i)) {
				return true
			}
		}
	case reflect.Struct:
		t, _ := v.Interface().(time.Time)
		return t.Nanosecond()%int(time.Millisecond) != 0
	case reflect.String:
		_, fraction, _ := strings.Cut(v.String(), ".")
		digits := fraction[:len(fraction)-len(strings.TrimLeft(fraction, "0123456789"))]
		return len(strings.TrimRight(digits, "0")) > 3
	}
	return false
}
