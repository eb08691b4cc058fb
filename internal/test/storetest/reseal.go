package storetest

import (
	"bytes"
	"encoding/binary"

	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// Reseal gives an edited manifest or JSON file of ours the checksum of its new
// content, as if it had been written so. It returns any other file as it is.
func Reseal(file []byte) []byte {
	if len(file) > 12 && string(file[4:8]) == "OGCS" {
		binary.LittleEndian.PutUint32(file[8:], checksum.Of(file[12:]))
	} else if bytes.HasPrefix(file, []byte(`{"crc32c":`)) {
		return checksum.SealJSON(append([]byte("{"), file[bytes.IndexByte(file, ',')+1:]...))
	}
	return file
}
