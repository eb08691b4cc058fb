package fuzz

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// fuzzedManifest is that of version 1.
const fuzzedManifest = "fuzzed/_versions/18446744073709551614.manifest"

// datasetFixtures returns the files of the datasets that pylance wrote, by the ending of their names.
func datasetFixtures(f *testing.F, ending string) map[string][]byte {
	files, dir := map[string][]byte{}, os.DirFS("../internal/lance/dataset/testdata")
	storetest.Must(f, fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(name, ending) {
			files[name], err = fs.ReadFile(dir, name)
		}
		return err
	}))
	if len(files) == 0 {
		f.Fatalf("no fixture ends in %s", ending)
	}
	return files
}

// manifestParts returns a manifest file's message and its encoded transaction.
func manifestParts(f *testing.F, file []byte) (*lancepb.Manifest, []byte) {
	section := func(at uint64) []byte { return file[at+4:][:binary.LittleEndian.Uint32(file[at:])] }
	var m lancepb.Manifest
	storetest.Must(f, proto.Unmarshal(section(binary.LittleEndian.Uint64(file[len(file)-16:])), &m))
	return &m, section(m.GetTransactionPosition())
}

// manifestFile puts a manifest message after other bytes.
func manifestFile(before, message []byte) []byte {
	file := append(binary.LittleEndian.AppendUint32(before[:len(before):len(before)], uint32(len(message))), message...)
	return append(binary.LittleEndian.AppendUint64(file, uint64(len(before))), "\x00\x00\x02\x00LANC"...)
}

// oneFragment returns a manifest of one fragment, whose only column no file stores.
func oneFragment(t *testing.T, fragment *lancepb.Fragment, record []byte) []byte {
	encoded, err := proto.Marshal(fragment)
	storetest.Must(t, err)
	m := &lancepb.Manifest{
		Version: 1, Fragments: [][]byte{encoded}, Format: &lancepb.Manifest_Format{Name: "lance", Version: "2.2"},
		Fields: []*lancepb.Field{{Name: "x", ParentId: -1, LogicalType: "int8", Nullable: true}},
	}
	if fragment.RowIds != nil {
		m.ReaderFlags = 2
	}
	var before []byte
	if record != nil {
		m.TransactionPosition, before = new(uint64), append(binary.LittleEndian.AppendUint32(nil, uint32(len(record))), record...)
	}
	message, err := proto.Marshal(m)
	storetest.Must(t, err)
	return manifestFile(before, message)
}

// useDataset reads a dataset and writes on top of it. It wants consistent answers or an error that says where.
func useDataset(t *testing.T, store objstore.Store, manifest []byte) {
	ctx := t.Context()
	fails := func(err error) bool {
		if err != nil && !strings.Contains(err.Error(), "fuzzed") && !strings.Contains(err.Error(), store.URI()) {
			t.Fatalf("the error names no file: %v", err)
		}
		return err != nil
	}
	storetest.Must(t, store.Put(ctx, fuzzedManifest, manifest))
	d, err := dataset.Open(ctx, store, "fuzzed", &dataset.OpenOptions{Version: 1})
	if fails(err) {
		return
	}
	_, err = d.Transaction(ctx)
	fails(err)
	d.Indexes()
	d.Files()
	ids := sampleRowIDs(t, d)
	for batch, err := range d.Scan(ctx, &dataset.ReadOptions{WithRowID: true, WithLineage: d.StableRowIDs(), BlobValues: true}) {
		if !fails(err) && batch.NumRows() == 0 {
			t.Fatal("an empty batch")
		}
		break
	}
	_, err = d.Take(ctx, ids, nil)
	fails(err)

	tx := d.BeginAfter(d)
	if fails(tx.Delete(ctx, ids)) {
		return
	}
	if next, err := tx.Commit(ctx); !fails(err) {
		again, err := dataset.Open(ctx, store, "fuzzed", &dataset.OpenOptions{Version: 2})
		if err != nil || again.NumRows() != next.NumRows() {
			t.Fatalf("what we committed on top does not read back: %v", err)
		}
	}
}

// sampleRowIDs returns a few live rows, having checked that the ways to a row's ID agree.
func sampleRowIDs(t *testing.T, d *dataset.Dataset) (live []uint64) {
	for _, f := range d.Fragments() {
		lo := max(f.Len()-200, 0)
		for i, id := range f.AppendRowIDs(nil, lo, f.Len()) {
			// A damaged fragment may have an ID twice.
			if at, ok := f.Offset(id); f.RowID(lo+i) != id || !ok || f.RowID(at) != id {
				t.Fatalf("offset %d has ID %d, or %d, which is found at %d, %v", lo+i, id, f.RowID(lo+i), at, ok)
			}
			if at, _, _ := d.Locate(t.Context(), id); at >= 0 && i%50 == 0 {
				live = append(live, id)
			}
		}
	}
	return live
}

func FuzzLanceManifest(f *testing.F) {
	files := objstore.NewMemory()
	for name, content := range datasetFixtures(f, "") {
		if _, rest, _ := strings.Cut(name, "/"); path.Ext(name) != ".manifest" && rest != "" {
			storetest.Must(f, files.Put(f.Context(), "fuzzed/"+rest, content))
		}
	}
	for _, file := range datasetFixtures(f, ".manifest") {
		m, _ := manifestParts(f, file)
		m.Version = 1
		message, err := proto.Marshal(m)
		storetest.Must(f, err)
		f.Add(file[:binary.LittleEndian.Uint64(file[len(file)-16:])], message, true)
		f.Add(file, []byte{}, false)
	}
	f.Fuzz(func(t *testing.T, before, message []byte, framed bool) {
		if framed {
			before = manifestFile(before, message)
		}
		useDataset(t, storetest.Clone(files), before)
	})
}

func FuzzLanceTransaction(f *testing.F) {
	for _, file := range datasetFixtures(f, ".manifest") {
		_, record := manifestParts(f, file)
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		useDataset(t, objstore.NewMemory(), oneFragment(t, &lancepb.Fragment{Rows: 3}, record))
	})
}

func FuzzLanceDeletions(f *testing.F) {
	counts := map[string]uint64{}
	for _, file := range datasetFixtures(f, ".manifest") {
		m, _ := manifestParts(f, file)
		for _, encoded := range m.Fragments {
			var fragment lancepb.Fragment
			storetest.Must(f, proto.Unmarshal(encoded, &fragment))
			counts[fmt.Sprint(fragment.Deletions.GetId())] = fragment.Deletions.GetRows()
		}
	}
	for _, ending := range []string{".arrow", ".bin"} {
		for name, file := range datasetFixtures(f, ending) {
			f.Add(file, ending == ".bin", counts[strings.TrimSuffix(name[strings.LastIndexByte(name, '-')+1:], ending)])
		}
	}
	f.Fuzz(func(t *testing.T, file []byte, isBitmap bool, count uint64) {
		store, name, deletions := objstore.NewMemory(), "0-0-0.arrow", &lancepb.DeletionFile{Rows: count}
		if isBitmap {
			name, deletions.Kind = "0-0-0.bin", lancepb.DeletionFile_BITMAP
		}
		storetest.Must(t, store.Put(t.Context(), "fuzzed/_deletions/"+name, file))
		useDataset(t, store, oneFragment(t, &lancepb.Fragment{Rows: 70_000, Deletions: deletions}, nil))
	})
}

func FuzzLanceRowIDs(f *testing.F) {
	for _, file := range datasetFixtures(f, ".manifest") {
		m, _ := manifestParts(f, file)
		for _, encoded := range m.Fragments {
			var fragment lancepb.Fragment
			storetest.Must(f, proto.Unmarshal(encoded, &fragment))
			f.Add(fragment.Rows, fragment.RowIds, fragment.CreatedAt)
		}
	}
	f.Fuzz(func(t *testing.T, rows uint64, ids, versions []byte) {
		fragment := &lancepb.Fragment{Rows: rows, RowIds: append([]byte{}, ids...), CreatedAt: versions}
		useDataset(t, objstore.NewMemory(), oneFragment(t, fragment, nil))
	})
}
