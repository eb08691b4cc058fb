package main

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

const (
	batchRows  = 8192
	dimensions = 768
)

func build(n int, fields []arrow.Field, row func(i int, columns []array.Builder)) []arrow.RecordBatch {
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(fields, nil))
	var batches []arrow.RecordBatch
	for i := range n {
		if row(i, b.Fields()); (i+1)%batchRows == 0 || i == n-1 {
			batches = append(batches, b.NewRecordBatch())
		}
	}
	return batches
}

// vocabulary returns made-up words of one to four syllables.
func vocabulary(r *rand.Rand, n int) []string {
	const consonants, vowels = "tnsrlhdcmpbgfvkw", "eeaaoiu"
	words := make([]string, n)
	for i := range words {
		for range 1 + r.IntN(4) {
			words[i] += string([]byte{consonants[r.IntN(1+r.IntN(len(consonants)))], vowels[r.IntN(len(vowels))]})
		}
	}
	return words
}

// mixedRows is a table like those of a graph: keys, text, labels, numbers, nulls and a list.
func mixedRows(n int) []arrow.RecordBatch {
	r := rand.New(rand.NewPCG(3, 4))
	words := vocabulary(r, 20_000)
	zipf := rand.NewZipf(r, 1.1, 2, uint64(len(words)-1))
	text, p := arrow.BinaryTypes.String, arrow.PrimitiveTypes
	fields := []arrow.Field{
		{Name: "number", Type: p.Int64},
		{Name: "key", Type: text},
		{Name: "label", Type: text},
		{Name: "sentence", Type: text, Nullable: true},
		{Name: "count", Type: p.Int32},
		{Name: "score", Type: p.Float64, Nullable: true},
		{Name: "flag", Type: arrow.FixedWidthTypes.Boolean},
		{Name: "time", Type: &arrow.TimestampType{Unit: arrow.Millisecond}},
		{Name: "tags", Type: arrow.ListOf(text), Nullable: true},
	}
	return build(n, fields, func(i int, c []array.Builder) {
		c[0].(*array.Int64Builder).Append(int64(i))
		c[1].(*array.StringBuilder).Append(fmt.Sprintf("item-%016x", r.Uint64()))
		c[2].(*array.StringBuilder).Append(words[r.IntN(50)])
		sentence := make([]string, 4+r.IntN(16))
		for j := range sentence {
			sentence[j] = words[zipf.Uint64()]
		}
		if r.IntN(20) == 0 {
			c[3].AppendNull()
		} else {
			c[3].(*array.StringBuilder).Append(strings.Join(sentence, " "))
		}
		c[4].(*array.Int32Builder).Append(r.Int32N(10_000))
		if r.IntN(10) == 0 {
			c[5].AppendNull()
		} else {
			c[5].(*array.Float64Builder).Append(r.NormFloat64())
		}
		c[6].(*array.BooleanBuilder).Append(r.IntN(3) == 0)
		c[7].(*array.TimestampBuilder).Append(arrow.Timestamp(1_700_000_000_000 + 1000*int64(i) + r.Int64N(1000)))
		tags := c[8].(*array.ListBuilder)
		tags.Append(true)
		for range r.IntN(5) {
			tags.ValueBuilder().(*array.StringBuilder).Append(words[r.IntN(1000)])
		}
	})
}

func vectorRows(n int) []arrow.RecordBatch {
	r := rand.New(rand.NewPCG(5, 6))
	fields := []arrow.Field{
		{Name: "number", Type: arrow.PrimitiveTypes.Int64},
		{Name: "vector", Type: arrow.FixedSizeListOf(dimensions, arrow.PrimitiveTypes.Float32)},
	}
	vector := make([]float32, dimensions)
	return build(n, fields, func(i int, c []array.Builder) {
		for j := range vector {
			vector[j] = r.Float32() - 0.5
		}
		c[0].(*array.Int64Builder).Append(int64(i))
		list := c[1].(*array.FixedSizeListBuilder)
		list.Append(true)
		list.ValueBuilder().(*array.Float32Builder).AppendValues(vector, nil)
	})
}
