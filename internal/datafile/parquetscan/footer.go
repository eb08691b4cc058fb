package parquetscan

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/apache/thrift/lib/go/thrift"
)

// The errors of a file whose end shows that it cannot be read.
var (
	ErrNoFooter  = errors.New("the file is damaged, cut short or not Parquet, as it does not end in Parquet's footer")
	ErrEncrypted = errors.New("the file is encrypted; decrypt it with the program that wrote it")
)

// footerOf returns where a file's metadata starts, and its length.
func footerOf(r *io.SectionReader) (start, size int64, _ error) {
	var tail [8]byte
	if r.Size() < 12 {
		return 0, 0, ErrNoFooter
	}
	if _, err := r.ReadAt(tail[:], r.Size()-8); err != nil {
		return 0, 0, err
	}
	size = int64(binary.LittleEndian.Uint32(tail[:]))
	switch start = r.Size() - 8 - size; {
	case string(tail[4:]) == "PARE":
		return 0, 0, ErrEncrypted
	case string(tail[4:]) != "PAR1" || start < 0:
		return 0, 0, ErrNoFooter
	}
	return start, size, nil
}

// Field numbers of Parquet's metadata.
const (
	schemaField      = 2  // of the file
	logicalTypeField = 10 // of a schema's element
	lastLogicalType  = 18 // that the library knows
)

// withoutUnknownTypes returns the file as if its columns did not have the logical types that are
// newer than the library, which refuses them. The format says to read such a column by its
// physical type. Each such field gets a number that means nothing, so the library skips it.
func withoutUnknownTypes(r *io.SectionReader, start, size int64) (*io.SectionReader, error) {
	footer := make([]byte, min(size, MaxPage))
	if _, err := r.ReadAt(footer, start); err != nil {
		return nil, err
	}
	ctx, rest := context.Background(), &thrift.TMemoryBuffer{Buffer: bytes.NewBuffer(footer)}
	p := thrift.NewTCompactProtocolConf(rest, nil)
	// eachField visits a struct's fields, and skips those that visit has not read.
	eachField := func(visit func(id int16, at int) (read bool, err error)) error {
		if _, err := p.ReadStructBegin(ctx); err != nil {
			return err
		}
		for {
			at := len(footer) - rest.Len()
			_, kind, id, err := p.ReadFieldBegin(ctx)
			if err != nil || kind == thrift.STOP {
				return errors.Join(err, p.ReadStructEnd(ctx))
			}
			read, err := visit(id, at)
			if err == nil && !read {
				err = p.Skip(ctx, kind)
			}
			if err != nil {
				return err
			}
		}
	}
	element := func(id int16, at int) (bool, error) {
		if id != logicalTypeField {
			return false, nil
		}
		return true, eachField(func(member int16, _ int) (bool, error) {
			if member > lastLogicalType && footer[at]>>4 != 0 {
				footer[at] |= 0xf0 // these bits are the step from the last field's number
			}
			return false, nil
		})
	}
	err := eachField(func(id int16, _ int) (bool, error) {
		if id != schemaField {
			return false, nil
		}
		_, n, err := p.ReadListBegin(ctx)
		for ; n > 0 && err == nil; n-- {
			err = eachField(element)
		}
		return true, err
	})
	return io.NewSectionReader(overlay{r, footer, start}, 0, r.Size()), err
}

// An overlay is a file with other bytes in one range.
type overlay struct {
	io.ReaderAt
	bytes []byte
	start int64
}

func (o overlay) ReadAt(p []byte, off int64) (int, error) {
	n, err := o.ReaderAt.ReadAt(p, off)
	if from, to := max(off, o.start), min(off+int64(n), o.start+int64(len(o.bytes))); from < to {
		copy(p[from-off:to-off], o.bytes[from-o.start:])
	}
	return n, err
}
