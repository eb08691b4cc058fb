package dataset

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset/deletion"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/storage/checksum"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// CheckFile reads one of a dataset's files, other than an index's, and reports
// whether it has checksums. If it has, every byte is checked, and most are read
// in order from the start. If not, it is decoded as far as it can be alone.
func CheckFile(ctx context.Context, key string, obj objstore.Object) (summed bool, err error) {
	switch path.Ext(key) {
	case dataSuffix:
		r, err := lanceformat.Open(ctx, obj)
		if err := checkOpened(obj.Name(), r, err); err != nil {
			return false, err
		}
		return r.Checksummed(), r.Verify(ctx)
	case ".blob":
		if !isSummed(path.Dir(key)) {
			return false, nil
		}
		sums, err := readSidecarSums(ctx, obj)
		if err != nil {
			return true, err
		}
		buffer := make([]byte, min(64*sidecarBlock, sums.Covered))
		for off := int64(0); off < sums.Covered && err == nil; off += int64(len(buffer)) {
			err = checkedSidecar{obj, sums}.ReadAt(ctx, buffer[:min(int64(len(buffer)), sums.Covered-off)], off)
		}
		return true, err
	case manifestSuffix, ".bin", ".json":
		if obj.Size() > math.MaxInt32 {
			return false, damaged("%s is damaged: it has %d bytes", obj.Name(), obj.Size())
		}
		file := make([]byte, obj.Size())
		if err := obj.ReadAt(ctx, file, 0); err != nil {
			return false, err
		}
		if summed, err = checkSmallFile(key, file); err != nil {
			err = damaged("%s is damaged: %w", obj.Name(), err)
		}
	}
	return summed, err
}

func checkSmallFile(key string, file []byte) (summed bool, err error) {
	switch path.Ext(key) {
	case ".bin":
		id, _ := strconv.ParseUint(strings.TrimSuffix(key[strings.LastIndexByte(key, '-')+1:], ".bin"), 10, 64)
		_, summed, err = deletion.ParseFile(file, id)
	case ".json":
		if summed, err = checksum.CheckJSON(file); err == nil && !json.Valid(file) {
			err = errors.New("it is not JSON")
		}
	default:
		if summed, err = checkManifest(file); summed {
			return true, err
		}
		var pb lancepb.Manifest
		body := len(file) - footerSize
		if body < 0 || parseSection(file[:body], binary.LittleEndian.Uint64(file[body:]), &pb) != nil || lacksItsChecksum(&pb) {
			err = errors.New("it is no manifest")
		}
	}
	return summed, err
}

// Checksummed reports whether all the fragment's data files have checksums.
func (f *Fragment) Checksummed() bool {
	return !slices.ContainsFunc(f.files, func(file *dataFile) bool { return !isSummed(file.key) })
}

// HoldsDropped reports whether a fragment's files may still hold a column that d has dropped,
// or, if it has several, values of one file that another has replaced.
func (d *Dataset) HoldsDropped(f *Fragment) bool {
	return len(f.files) > 1 || slices.ContainsFunc(f.files, func(file *dataFile) bool {
		return slices.ContainsFunc(file.pb.Fields, func(id int32) bool { return !d.columns.hasField(id) })
	})
}

// Sidecars lists the files that hold a fragment's large blobs, by reading its descriptors.
func (d *Dataset) Sidecars(ctx context.Context, f *Fragment) (files []File, _ error) {
	seen := map[object]bool{}
	for _, c := range d.columns.list {
		file, _ := f.find(c.node.Id)
		if !c.node.IsBlobV2() {
			continue
		}
		r, err := d.newReading(&ReadOptions{Columns: []string{c.field.Name}})
		if err != nil {
			return nil, err
		}
		const step = 1 << 16
		for lo := 0; file != nil && lo < f.Len(); lo += step {
			arrays, err := r.read(ctx, f, selection{lo: lo, hi: min(lo+step, f.Len())})
			if err != nil {
				return nil, err
			}
			for i := range arrays[0].Len() {
				if arrays[0].IsNull(i) {
					continue
				}
				b, err := d.resolveBlob(file, descriptorAt(arrays[0].(*array.Struct), i))
				if err != nil {
					return nil, err
				}
				if b.uri == "" && b.file == nil && b.in.base == "" && !seen[b.in] {
					seen[b.in], files = true, append(files, File{Key: b.in.key})
				}
			}
		}
	}
	return files, nil
}

// CheckManifest is [CheckFile] for a manifest that is in memory.
func CheckManifest(name string, file []byte) error {
	if _, err := checkSmallFile(manifestSuffix, file); err != nil {
		return damaged("manifest %s is damaged: %w", name, err)
	}
	return nil
}
