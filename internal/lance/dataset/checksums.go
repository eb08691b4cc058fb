package dataset

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
)

// Every file that this package writes has checksums, where other Lance programs
// do not look. Each checksum lies in the file that it guards, so a program that
// writes a file anew leaves no stale one.

// summedMark ends the name of a data file that has checksums, as its sidecars then
// do. The name is in the manifest, so damage to the file cannot turn checking off.
const summedMark = "_c"

func isSummed(dataKey string) bool {
	return strings.HasSuffix(strings.TrimSuffix(dataKey, dataSuffix), summedMark)
}

// checkOpened adds to the result of opening a data file. If we wrote it, then only
// damage can have taken its checksums or changed its format.
func checkOpened(name string, file interface{ Checksummed() bool }, err error) error {
	switch {
	case isSummed(name) && errors.Is(err, errors.ErrUnsupported):
		return damaged("%w. It was written in a format that can be read, so it is damaged", err)
	case isSummed(name) && err == nil && !file.Checksummed():
		return damaged("data file %s is damaged: it has lost its checksums", name)
	}
	return err
}

// A manifest of ours starts with a section that nothing points to: its length,
// a mark, and the CRC-32C of the rest of the file.
const (
	manifestSumPrefix = "\x08\x00\x00\x00OGCS"
	manifestSumSize   = len(manifestSumPrefix) + 4
)

// sealManifest fills the room that was left at the start of a manifest.
func sealManifest(file []byte) {
	binary.LittleEndian.PutUint32(file[copy(file, manifestSumPrefix):], checksum.Of(file[manifestSumSize:]))
}

// checkManifest checks a manifest's checksum, and reports whether it has one.
func checkManifest(file []byte) (summed bool, err error) {
	if len(file) < manifestSumSize || string(file[:len(manifestSumPrefix)]) != manifestSumPrefix {
		return false, nil
	}
	if binary.LittleEndian.Uint32(file[len(manifestSumPrefix):]) != checksum.Of(file[manifestSumSize:]) {
		return true, errors.New("it fails its checksum")
	}
	return true, nil
}

// lacksItsChecksum reports whether a manifest with no checksum has left room for
// one. The writer's name alone would not tell, because Lance keeps it when it restores or forks a version.
func lacksItsChecksum(pb *lancepb.Manifest) bool {
	first := cmp.Or(pb.IndexPosition, pb.TransactionPosition)
	return pb.Writer.GetLibrary() == writerLibrary && first != nil && *first == uint64(manifestSumSize)
}

// unsealJSON decodes a JSON file after checking its checksum, if it has one.
func unsealJSON(text []byte, v any) error {
	if _, err := checksum.CheckJSON(text); err != nil {
		return err
	}
	return json.Unmarshal(text, v)
}
