package segments

import (
	"github.com/zeebo/xxh3"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/omnigraph-go/omnigraph/internal/storage/le"
)

// A segment that Lance should leave alone has these details in the manifest:
//
//	message Segment {              // index version 1
//	  string kind = 1;
//	  uint64 field = 2;            // the column's field ID
//	  string params = 3;           // whatever else its content depends on
//	  uint64 lo = 4;               // its row IDs are at least lo
//	  uint64 hi = 5;               // and below hi
//	  uint64 rows = 6;             // live rows in its fragments when it was built
//	  repeated fixed64 covers = 7; // a fingerprint of each of those fragments
//	  repeated fixed64 lasts = 8;  // without stable row IDs, the last address of each, instead of lo and hi
//	}
//
// Lance edits the coverage of any index as it updates and compacts, going by the
// columns that the index names. So we go by covers alone: a fragment that
// another writer has made or rewritten matches no fingerprint.
const (
	typeURL     = "/omnigraph.index.Segment"
	typeVersion = 1
)

// File is the one file of a segment that is not a BTREE.
const File = "segment.bin"

// Details is what the manifest says of a segment of our own type.
type Details struct {
	Kind   Kind
	Field  uint64
	Params string
	Rows   uint64
	span   Span
	covers []uint64
	lasts  []uint64
}

// Fingerprint identifies a fragment and the values of some of its columns.
func Fingerprint(id uint32, columnKeys ...string) uint64 {
	sum := uint64(id)
	for _, key := range columnKeys {
		sum = xxh3.HashStringSeed(key, sum)
	}
	return sum
}

func (d *Details) numbers() [7]*uint64 {
	return [7]*uint64{2: &d.Field, 4: &d.span.Lo, 5: &d.span.Hi, 6: &d.Rows}
}

func (d *Details) encode() []byte {
	b := protowire.AppendString(protowire.AppendTag(nil, 1, protowire.BytesType), string(d.Kind))
	b = protowire.AppendString(protowire.AppendTag(b, 3, protowire.BytesType), d.Params)
	for field, p := range d.numbers() {
		if p != nil {
			b = protowire.AppendVarint(protowire.AppendTag(b, protowire.Number(field), protowire.VarintType), *p)
		}
	}
	if d.lasts != nil {
		b = protowire.AppendBytes(protowire.AppendTag(b, 8, protowire.BytesType), le.Bytes(d.lasts))
	}
	return protowire.AppendBytes(protowire.AppendTag(b, 7, protowire.BytesType), le.Bytes(d.covers))
}

// decodeDetails returns nil if b is not what encode writes.
func decodeDetails(b []byte) *Details {
	d := new(Details)
	numbers := d.numbers()
	for len(b) > 0 {
		field, typ, n := protowire.ConsumeTag(b)
		if n < 0 {
			return nil
		}
		b = b[n:]
		var content []byte
		switch {
		case typ == protowire.VarintType && int(field) < len(numbers) && numbers[field] != nil:
			*numbers[field], n = protowire.ConsumeVarint(b)
		case typ == protowire.BytesType && field == 1:
			content, n = protowire.ConsumeBytes(b)
			d.Kind = Kind(content)
		case typ == protowire.BytesType && field == 3:
			content, n = protowire.ConsumeBytes(b)
			d.Params = string(content)
		case typ == protowire.BytesType && field == 7:
			content, n = protowire.ConsumeBytes(b)
			d.covers = le.View[uint64](content)
		case typ == protowire.BytesType && field == 8:
			content, n = protowire.ConsumeBytes(b)
			d.lasts = le.View[uint64](content)
		default:
			return nil
		}
		if n < 0 {
			return nil
		}
		b = b[n:]
	}
	if d.span.Lo > d.span.Hi {
		return nil
	}
	return d
}
