package codec

import (
	"fmt"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb/layoutpb"
)

const unknown = "unknown"

// Describe spells out an encoding, as in zstd(byte-stream-split(flat(32))).
func Describe(e *layoutpb.Encoding) string {
	switch {
	case e == nil:
		return unknown
	case e.Flat != nil:
		return fmt.Sprintf("flat(%d)", e.Flat.BitsPerValue)
	case e.Variable != nil:
		return "variable(" + Describe(e.Variable.Offsets) + ")"
	case e.Constant != nil:
		return "constant"
	case e.OutOfLineBitpacking != nil:
		p := e.OutOfLineBitpacking
		return fmt.Sprintf("out-of-line-bitpacking(%d of %d)", p.Values.GetFlat().GetBitsPerValue(), p.UnpackedBits)
	case e.InlineBitpacking != nil:
		return fmt.Sprintf("inline-bitpacking(%d)", e.InlineBitpacking.UnpackedBits)
	case e.Fsst != nil:
		return "fsst(" + Describe(e.Fsst.Values) + ")"
	case e.RunLength != nil:
		return "run-length(" + Describe(e.RunLength.Values) + ")"
	case e.ByteStreamSplit != nil:
		return "byte-stream-split(" + Describe(e.ByteStreamSplit.Values) + ")"
	case e.General != nil:
		return strings.ToLower(e.General.Compression.GetScheme().String()) + "(" + Describe(e.General.Values) + ")"
	case e.FixedSizeList != nil:
		l, nullable := e.FixedSizeList, ""
		if l.HasValidity {
			nullable = "nullable "
		}
		return fmt.Sprintf("fixed-size-list(%d, %s%s)", l.ItemsPerValue, nullable, Describe(l.Values))
	case e.PackedStruct != nil:
		return "packed-struct(" + Describe(e.PackedStruct.Values) + ")"
	case e.VariablePackedStruct != nil:
		var fields []string
		for _, f := range e.VariablePackedStruct.Fields {
			fields = append(fields, Describe(f.Values))
		}
		return "variable-packed-struct(" + strings.Join(fields, ", ") + ")"
	}
	return unknown
}
