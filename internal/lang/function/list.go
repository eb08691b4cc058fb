package function

import (
	"unicode/utf8"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// The names of the functions that List and Object return.
const (
	MakeList   = "[...]"
	MakeObject = "{...}"
)

// List returns the function that makes a list of its arguments, which are all of one type.
func List(item catalog.Type) *Func {
	return &Func{Name: MakeList, Type: catalog.ListOf(item), seesNulls: true, size: sizeOfAll, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		for _, arg := range args {
			out.Items.AppendFrom(arg, i)
		}
		out.EndList()
		return nil
	}}
}

// Object returns the function that makes an object of its arguments, one for each field.
func Object(fields []catalog.Field) *Func {
	return &Func{Name: MakeObject, Type: catalog.ObjectOf(fields...), seesNulls: true, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		for k, arg := range args {
			out.Fields[k].AppendFrom(arg, i)
		}
		out.EndObject()
		return nil
	}}
}

func length([]Arg) (Func, error) {
	return Func{Type: plain(catalog.I64), kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		x := args[0]
		if x.Kind == catalog.Path {
			x = x.Fields[catalog.PathEdges]
		}
		if x.Items == nil {
			out.AppendInt(int64(utf8.RuneCountInString(x.Strings[i])))
		} else {
			begin, end := x.Span(i)
			out.AppendInt(int64(end - begin))
		}
		return nil
	}}, nil
}

func integerRange(args []Arg) (Func, error) {
	count := func(args []*vec.Vec, i int) uint64 {
		n, err := subtractIntegers(wholeAt(args[1], i), wholeAt(args[0], i))
		switch {
		case vec.Compare(args[0], i, args[1], i) >= 0:
			return 0
		case err != nil:
			return 1 << 63
		}
		return n.size
	}
	return Func{
		Type: catalog.ListOf(plain(catalog.I64)), Fallible: args[1].Kind == catalog.U64,
		size: func(args []*vec.Vec, i int) int64 { return 8 * int64(min(count(args, i), 1<<50)) },
		kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
			n := count(args, i)
			if end := wholeAt(args[1], i); n > 0 && !end.negative && end.size > 1<<63 {
				return ErrOverflow
			}
			first, _ := wholeAt(args[0], i).int64()
			for k := range n {
				out.Items.AppendInt(first + int64(k))
			}
			out.EndList()
			return nil
		},
	}, nil
}

func item(args []Arg) (Func, error) {
	return Func{Type: args[0].Item(), kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		begin, end := args[0].Span(i)
		switch at := clampedAt(args[1], i, 1<<62); {
		case at == 0 || max(at, -at) > int64(end-begin):
			out.AppendNull()
		case at > 0:
			out.AppendFrom(args[0].Items, begin+int(at)-1)
		default:
			out.AppendFrom(args[0].Items, end+int(at))
		}
		return nil
	}}, nil
}

func pathPart(field int) func([]Arg) (Func, error) {
	return func(args []Arg) (Func, error) {
		return Func{Type: args[0].Fields()[field].Type, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
			out.AppendFrom(args[0].Fields[field], i)
			return nil
		}}, nil
	}
}
