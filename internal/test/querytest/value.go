package querytest

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"
)

// kind is a type without its parts. A single value's kind is its name in a schema.
type kind string

const (
	kString   kind = "String"
	kBool     kind = "Bool"
	kI32      kind = "I32"
	kI64      kind = "I64"
	kU32      kind = "U32"
	kU64      kind = "U64"
	kF32      kind = "F32"
	kF64      kind = "F64"
	kDate     kind = "Date"
	kDateTime kind = "DateTime"
	kVector   kind = "Vector(3)"
	kList     kind = "list"
	kObject   kind = "object"
	kNode     kind = "node"
	kEdge     kind = "edge"
	kPath     kind = "path"
)

// typ is the type of a property, a parameter or an expression.
type typ struct {
	kind   kind
	item   *typ    // of a list
	fields []field // of an object or a path, in the order of their names

	enum, nullable bool // these matter only in declarations

	// A node or an edge surely may be of each of tables, and surely is of one of
	// widest. The manual leaves open how far a compiler narrows it between the two.
	tables, widest []*table

	// slack is how far a float may be from ours, where that depends on the order of
	// additions or on when an iteration stops. Nothing exact is computed from it.
	slack float64
}

type field struct {
	name string
	t    typ
}

func listOf(item typ) typ { return typ{kind: kList, item: &item, slack: item.slack} }

func (t typ) integer() bool { return slices.Contains([]kind{kI32, kI64, kU32, kU64}, t.kind) }
func (t typ) float() bool   { return t.kind == kF32 || t.kind == kF64 }
func (t typ) number() bool  { return t.integer() || t.float() }
func (t typ) text() bool    { return t.kind == kString }
func (t typ) boolean() bool { return t.kind == kBool }
func (t typ) time() bool    { return t.kind == kDate || t.kind == kDateTime }
func (t typ) single() bool  { return t.number() || t.text() || t.boolean() || t.time() }
func (t typ) list() bool    { return t.kind == kList }
func (t typ) node() bool    { return t.kind == kNode }
func (t typ) entity() bool  { return t.kind == kNode || t.kind == kEdge }

// like reports whether single values of the two types can be compared.
func (t typ) like(u typ) bool { return t.single() && t.kind == u.kind || t.number() && u.number() }

// unify returns the type that holds the values of two like types.
func unify(a, b typ) typ {
	switch {
	case a.kind == b.kind:
		a.enum = a.enum && b.enum
		return a
	case a.integer() && b.integer():
		return typ{kind: kI64}
	}
	return typ{kind: kF64}
}

// String spells t as a declaration does.
func (t typ) String() string {
	s := string(t.kind)
	switch {
	case t.enum:
		s = "enum(ash, elm, fir)"
	case t.list():
		s = "[" + t.item.String() + "]"
	case t.fields != nil:
		s = "{ " + join(t.fields, ", ", func(f field) string { return f.name + ": " + f.t.String() }) + " }"
	}
	if t.nullable {
		s += "?"
	}
	return s
}

// A value is nil, a bool, a string, a float64, an int64, a uint64 if no int64
// holds it, a []any, a []float32, a *row, or one of these.
type (
	day     int64 // since 1970
	instant int64 // in milliseconds since 1970
	object  map[string]any
	path    struct {
		nodes, edges []any
		cost         any
	}
	// failure stands for a value that could not be computed. It is passed on like
	// any other, and fails the query only if the answer turns out to need it.
	failure struct{}
)

func failed(x any) bool { return x == failure{} }
func null(x any) bool   { return x == nil }

func timeOf(x any) time.Time {
	if d, ok := x.(day); ok {
		return time.Unix(int64(d)*86400, 0).UTC()
	}
	return time.UnixMilli(int64(x.(instant))).UTC()
}

func bigOf(x any) *big.Int {
	if u, ok := x.(uint64); ok {
		return new(big.Int).SetUint64(u)
	}
	return big.NewInt(x.(int64))
}

func ratOf(x any) *big.Rat {
	if f, ok := x.(float64); ok {
		return new(big.Rat).SetFloat64(f)
	}
	return new(big.Rat).SetInt(bigOf(x))
}

func floatOf(x any) float64 {
	switch x := x.(type) {
	case int64:
		return float64(x)
	case uint64:
		return float64(x)
	}
	return x.(float64)
}

// fit returns n as a value of an integer kind, or a failure.
func fit(n *big.Int, k kind) any {
	unsigned := k == kU32 || k == kU64
	switch {
	case unsigned && n.Sign() < 0, k == kU32 && n.BitLen() > 32:
	case k == kI32 && (!n.IsInt64() || n.Int64() != int64(int32(n.Int64()))):
	case n.IsInt64():
		return n.Int64()
	case k == kU64 && n.IsUint64():
		return n.Uint64()
	}
	return failure{}
}

func finite(f float64) any {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return failure{}
	}
	return f
}

// widen converts x to a type that unify gave.
func widen(x any, t typ) any {
	switch {
	case x == nil || failed(x):
	case t.integer():
		return fit(bigOf(x), t.kind)
	case t.float():
		return floatOf(x)
	}
	return x
}

// compare is the order of values of like types. A failure sorts last.
func compare(a, b any) int {
	if a == nil || b == nil || failed(a) || failed(b) {
		return cmp.Or(compareBools(a != nil, b != nil), compareBools(failed(a), failed(b)))
	}
	switch a := a.(type) {
	case bool:
		return compareBools(a, b.(bool))
	case string:
		return strings.Compare(a, b.(string))
	case day:
		return cmp.Compare(a, b.(day))
	case instant:
		return cmp.Compare(a, b.(instant))
	case []any:
		return slices.CompareFunc(a, b.([]any), compare)
	case []float32:
		return slices.Compare(a, b.([]float32))
	case *row:
		return cmp.Or(strings.Compare(a.id, b.(*row).id), strings.Compare(a.table.name, b.(*row).table.name))
	case *path:
		return cmp.Or(compare(a.nodes, b.(*path).nodes), compare(a.edges, b.(*path).edges))
	case object:
		for _, name := range sortedKeys(a) {
			if order := compare(a[name], b.(object)[name]); order != 0 {
				return order
			}
		}
		return 0
	case int64:
		if b, ok := b.(int64); ok {
			return cmp.Compare(a, b)
		}
	case float64:
		if b, ok := b.(float64); ok {
			return cmp.Compare(a, b)
		}
	}
	return ratOf(a).Cmp(ratOf(b))
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func equal(a, b any) bool { return compare(a, b) == 0 }

// spell returns a single value as a result prints it, without quotes.
func spell(x any, k kind) string {
	switch x := x.(type) {
	case day:
		return timeOf(x).Format(time.DateOnly)
	case instant:
		return timeOf(x).Format("2006-01-02T15:04:05.000Z")
	case float64:
		bits := 64
		if k == kF32 {
			bits = 32
		}
		if size := math.Abs(x); size >= 1e16 || size != 0 && size < 1e-5 {
			return strings.Replace(strconv.FormatFloat(x, 'e', -1, bits), "e-0", "e-", 1)
		}
		s := strconv.FormatFloat(x, 'f', -1, bits)
		if !strings.Contains(s, ".") {
			s += ".0"
		}
		return s
	}
	return fmt.Sprint(x)
}

// returned gives x as a result holds it, with IDs for nodes and edges.
func returned(x any) any {
	switch x := x.(type) {
	case *row:
		return x.id
	case *path:
		return object{"nodes": returned(x.nodes), "edges": returned(x.edges), "cost": x.cost}
	case []any:
		return each(x, returned)
	}
	return x
}

func each[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

func where[T any](items []T, keep func(T) bool) (out []T) {
	for _, item := range items {
		if keep(item) {
			out = append(out, item)
		}
	}
	return out
}

func join[T any](items []T, separator string, f func(T) string) string {
	return strings.Join(each(items, f), separator)
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
