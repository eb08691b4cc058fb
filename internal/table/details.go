package table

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
//	}
//
// Lance edits the coverage of any index as it updates and compacts, going by the
// columns that the index names. So we go by covers alone: a fragment that
// another writer has made or rewritten matches no fingerprint.
const (
	segmentTypeURL = "/omnigraph.index.Segment"
	segmentVersion = 1
	segmentFile    = "segment.bin"
)

// segmentColumns is what such a segment claims to index. Lance 7 takes any index
// that names a vector column for one of its own, and fails an upsert if an index
// of unknown type names just the key column. It passes over one with two columns.
func segmentColumns() []string { return []string{"id", "id"} }

type details struct {
	kind   Kind
	field  uint64
	params string
	span
	rows   uint64
	covers []uint64
}

// fingerprint identifies a fragment and the values of some of its columns.
func fingerprint(id uint32, columnKeys ...string) uint64 {
	sum := uint64(id)
	for _, key := range columnKeys {
		sum = xxh3.HashStringSeed(key, sum)
	}
	return sum
}

func (d *details) numbers() [7]*uint64 {
	return [7]*uint64{2: &d.field, 4: &d.lo, 5: &d.hi, 6: &d.rows}
}

func (d *details) encode() []byte {
	b := protowire.AppendString(protowire.AppendTag(nil, 1, protowire.BytesType), string(d.kind))
	b = protowire.AppendString(protowire.AppendTag(b, 3, protowire.BytesType), d.params)
	for field, p := range d.numbers() {
		if p != nil {
			b = protowire.AppendVarint(protowire.AppendTag(b, protowire.Number(field), protowire.VarintType), *p)
		}
	}
	return protowire.AppendBytes(protowire.AppendTag(b, 7, protowire.BytesType), le.Bytes(d.covers))
}

// decodeDetails returns nil if b is not what encode writes.
func decodeDetails(b []byte) *details {
	d := new(details)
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
			d.kind = Kind(content)
		case typ == protowire.BytesType && field == 3:
			content, n = protowire.ConsumeBytes(b)
			d.params = string(content)
		case typ == protowire.BytesType && field == 7:
			content, n = protowire.ConsumeBytes(b)
			d.covers = le.View[uint64](content)
		default:
			return nil
		}
		if n < 0 {
			return nil
		}
		b = b[n:]
	}
	if d.lo > d.hi {
		return nil
	}
	return d
}
