package parquetscan

import (
	"errors"
	"fmt"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
)

const levelBatch = 1024

var errLevels = errors.New("a column's rows and values do not add up")

// A leaf reads one physical column: a run of levels, and a value for each that
// is fully defined. Damage makes it panic, as it does the library, and
// [File.Scan] recovers.
type leaf struct {
	kind     Kind
	defined  int16
	repeated bool

	read   func() (levels int64, values int, err error)
	decode func(i int)

	definitions, repetitions []int16
	level, levels, index     int
	value                    Value
}

func newLeaf(chunks *file.RowGroupReader, col int, t Type) (*leaf, error) {
	chunk, err := chunks.Column(col)
	if err != nil {
		return nil, err
	}
	l := &leaf{
		kind: t.Kind, defined: chunk.Descriptor().MaxDefinitionLevel(), repeated: chunk.Descriptor().MaxRepetitionLevel() > 0,
		definitions: make([]int16, levelBatch), repetitions: make([]int16, levelBatch),
	}
	switch v := &l.value; r := chunk.(type) {
	case *file.BooleanColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(yes bool) {
			if v.Magnitude = 0; yes {
				v.Magnitude = 1
			}
		})
	case *file.Int32ColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(n int32) { v.setInteger(int64(n), t) })
	case *file.Int64ColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(n int64) { v.setInteger(n, t) })
	case *file.Int96ColumnChunkReader:
		bind(l, r.ReadBatchInPage, v.setInt96)
	case *file.Float32ColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(f float32) { v.SetFloat(float64(f), 32) })
	case *file.Float64ColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(f float64) { v.SetFloat(f, 64) })
	case *file.ByteArrayColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(b parquet.ByteArray) { v.setBytes(b, t) })
	case *file.FixedLenByteArrayColumnChunkReader:
		bind(l, r.ReadBatchInPage, func(b parquet.FixedLenByteArray) { v.setBytes(b, t) })
	default:
		return nil, fmt.Errorf("unknown physical type %s", chunk.Type())
	}
	return l, nil
}

func bind[T any](l *leaf, read func(int64, []T, []int16, []int16) (int64, int, error), set func(T)) {
	values := make([]T, levelBatch)
	l.read = func() (int64, int, error) { return read(levelBatch, values, l.definitions, l.repetitions) }
	l.decode = func(i int) { set(values[i]) }
}

// more reports whether a level is left. It may overwrite the last value.
func (l *leaf) more() bool {
	if l.level < l.levels {
		return true
	}
	levels, values, err := l.read()
	if err != nil {
		panic(err)
	}
	for _, level := range l.definitions[:levels] {
		if level == l.defined {
			values--
		}
	}
	if values != 0 {
		panic(errLevels)
	}
	l.level, l.levels, l.index = 0, int(levels), 0
	return levels > 0
}

// continuesAt reports whether the next level is in the same list as the last, at some depth.
func (l *leaf) continuesAt(depth int16) bool {
	return l.repeated && l.more() && l.repetitions[l.level] >= depth
}

// peek returns the next definition level.
func (l *leaf) peek() int16 {
	if !l.more() {
		panic(errLevels)
	}
	return l.definitions[l.level]
}

func (l *leaf) next() (definition int16, _ *Value) {
	definition = l.peek()
	switch l.level++; {
	case l.kind == Other:
		l.value.Kind = Other
	case definition == l.defined:
		l.value.Kind = l.kind
		l.decode(l.index)
		l.index++
	default:
		l.value.Kind = Null
	}
	return definition, &l.value
}
