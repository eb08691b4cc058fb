package page20

import (
	"fmt"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/arraypb"
	"github.com/omnigraph-go/omnigraph/lanceformat/internal/page"
)

const unknown = "unknown"

// Describe returns a page's layout and its encodings, for people to read.
func Describe(p page.Stored) (layout, encoding string, err error) {
	var e arraypb.ArrayEncoding
	err = page.Unmarshal(p.Description, &e)
	return "array", describe(&e), err
}

func describe(e *arraypb.ArrayEncoding) string {
	switch {
	case e == nil:
		return unknown
	case e.Flat.GetCompression() != nil:
		return fmt.Sprintf("%s(flat(%d))", e.Flat.Compression.Scheme, e.Flat.BitsPerValue)
	case e.Flat != nil:
		return fmt.Sprintf("flat(%d)", e.Flat.BitsPerValue)
	case e.Nullable.GetNoNulls() != nil:
		return describe(e.Nullable.NoNulls.Values)
	case e.Nullable.GetSomeNulls() != nil:
		return "nullable(" + describe(e.Nullable.SomeNulls.Values) + ")"
	case e.Nullable.GetAllNulls() != nil:
		return "all-null"
	case e.FixedSizeList != nil:
		return fmt.Sprintf("fixed-size-list(%d, %s)", e.FixedSizeList.Dimension, describe(e.FixedSizeList.Items))
	case e.List != nil:
		return "list(" + describe(e.List.Ends) + ")"
	case e.Struct != nil:
		return "struct"
	case e.Binary != nil:
		return "binary(" + describe(e.Binary.Bytes) + ")"
	case e.Dictionary != nil:
		return "dictionary(" + describe(e.Dictionary.Indices) + ", " + describe(e.Dictionary.Items) + ")"
	case e.Fsst != nil:
		return "fsst(" + describe(e.Fsst.Binary) + ")"
	case e.PackedStruct != nil:
		return "packed-struct"
	}
	return unknown
}
