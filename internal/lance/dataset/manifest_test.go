package dataset_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// testdata has datasets that pylance wrote, and digests.txt what pylance read from
// each version. TestDatasetFixtures in the compat package makes both.
func TestReadsWhatPylanceWrote(t *testing.T) {
	deletionKinds := map[string]bool{}
	for line := range strings.Lines(string(must(os.ReadFile("testdata/digests.txt")))) {
		var dir string
		var opts dataset.OpenOptions
		must(fmt.Sscan(line, &dir, &opts.Branch, &opts.Version))
		d := must(dataset.Open(t.Context(), objstore.NewLocal("testdata"), dir, &opts))
		var batches []arrow.RecordBatch
		for batch, err := range d.Scan(t.Context(), &dataset.ReadOptions{WithRowID: true, WithLineage: d.StableRowIDs()}) {
			check(t, err)
			batches = append(batches, batch)
		}
		equal(t, fmt.Sprintln(dir, opts.Branch, opts.Version, lancemodel.Digest(batches)), line)
		for _, f := range d.Fragments() {
			deletionKinds[path.Ext(f.DeletedKey())] = true
		}
	}
	equal(t, deletionKinds, map[string]bool{"": true, ".arrow": true, ".bin": true})
}

func TestWritesOnWhatPylanceWrote(t *testing.T) {
	for _, name := range []string{"rowids", "columns", "branches", "plain-2.0"} {
		ctx, dir := t.Context(), t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS("testdata/"+name)))
		d := must(dataset.Open(ctx, objstore.NewLocal(dir), "", nil))
		rows, values := d.NumRows(), &dataset.ReadOptions{BlobValues: true}
		if name == "plain-2.0" {
			d = must(d.Upsert(ctx, []string{"k"}, d.Scan(ctx, values)))
			equal(t, d.Format(), "2.0")
		}
		d = must(d.Compact(ctx, &dataset.CompactOptions{Upgrade: true}))
		next := must(d.Upsert(ctx, []string{"k"}, d.Scan(ctx, values)))
		cold := must(dataset.Open(ctx, objstore.NewLocal(dir), "", nil))
		equal(t, []any{cold.Manifest(), cold.NumRows(), show(t, cold, "k"), len(cold.Indexes())}, []any{next.Manifest(), rows, show(t, d, "k"), len(d.Indexes())})
		equal(t, cold.Format(), "2.2")
		equal(t, len(path.Base(cold.Manifest().Key)) < 20, name == "plain-2.0")
	}
}

// editManifest changes the newest manifest in place, with its first fragment.
func editManifest(t *testing.T, store objstore.Store, edit func(*lancepb.Manifest, *lancepb.Fragment)) {
	key := reopen(t, store).Manifest().Key
	file := must(store.Get(t.Context(), key))
	at := binary.LittleEndian.Uint64(file[len(file)-16:])
	var m lancepb.Manifest
	var f lancepb.Fragment
	check(t, proto.Unmarshal(file[at+4:len(file)-16], &m))
	check(t, proto.Unmarshal(m.Fragments[0], &f))
	edit(&m, &f)
	m.Fragments[0] = must(proto.Marshal(&f))
	body := must(proto.Marshal(&m))
	edited := append(binary.LittleEndian.AppendUint32(file[:at:at], uint32(len(body))), body...)
	check(t, store.Put(t.Context(), key, storetest.Reseal(append(edited, file[len(file)-16:]...))))
}

func TestManifestsThatAreRefused(t *testing.T) {
	type m = *lancepb.Manifest
	type f = *lancepb.Fragment
	for want, edit := range map[string]func(m, f){
		"unsupported: feature flag 64 (data overlay files) and 1099511627776 (unknown)": func(m m, _ f) { m.ReaderFlags |= 1<<6 | 1<<40 },
		"unsupported: it has the legacy format 0.1":                                     func(m m, _ f) { m.Format.Version = "0.1" },
		"unsupported: .lance has the legacy format 0.1":                                 func(_ m, f f) { f.Files[0].MajorVersion = 0 },
		"unsupported: its row IDs are not in the manifest":                              func(_ m, f f) { f.RowIds = nil },
		".manifest is damaged: it holds version 8":                                      func(m m, _ f) { m.Version = 8 },
		".manifest is damaged: fragment 0: it has 2 row IDs for 3 rows":                 func(_ m, f f) { f.Rows = 3 },
		".manifest is damaged: fragment 0: there is no base path 4":                     func(_ m, f f) { f.Files[0].BaseId = new(uint32(4)) },
		"is not below the data folder":                                                  func(_ m, f f) { f.Files[0].Path = "../../other/data/x.lance" },
		"two fragments have ID 0":                                                       func(m m, _ f) { m.Fragments = append(m.Fragments, m.Fragments[0]) },
		"its indexes: the message at byte 9999 runs past the end":                       func(m m, _ f) { m.IndexPosition = new(uint64(9999)) },
	} {
		store := objstore.NewMemory()
		newParts(t, store, "1=a 2=b")
		editManifest(t, store, edit)
		err := errOf(dataset.Open(t.Context(), store, "d", nil))
		want, isUnsupported := strings.CutPrefix(want, "unsupported: ")
		fails(t, err, nil, want)
		equal(t, errors.Is(err, errors.ErrUnsupported), isUnsupported)
	}
}

func TestAnUnknownWriterFlagStopsOnlyWrites(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	newParts(t, store, "1=a")
	editManifest(t, store, func(m *lancepb.Manifest, _ *lancepb.Fragment) { m.WriterFlags |= 1 << 17 })
	d := reopen(t, store)
	equal(t, show(t, d), "1=a")
	for _, err := range []error{errOf(d.Append(ctx, parts("2=b"))), errOf(d.CreateBranch(ctx, "b", nil)), errOf(d.Cleanup(ctx, dataset.CleanupOptions{}))} {
		fails(t, err, errors.ErrUnsupported, "object metadata")
	}
}

func TestUnknownFieldsSurvive(t *testing.T) {
	ctx, store := t.Context(), objstore.NewMemory()
	must(newParts(t, store, "1=a 2=b 3=c").Delete(ctx, []uint64{0}))
	unknown := protowire.AppendString(protowire.AppendTag(nil, 90, protowire.BytesType), "from the future")
	carriers := func(m *lancepb.Manifest, f *lancepb.Fragment) []proto.Message {
		return []proto.Message{m, m.Fields[1], f, f.Files[0]}
	}
	editManifest(t, store, func(m *lancepb.Manifest, f *lancepb.Fragment) {
		for _, message := range carriers(m, f) {
			message.ProtoReflect().SetUnknown(unknown)
		}
		m.MaxFieldId, m.WriterFlags = new(int32(40)), m.WriterFlags|1<<15
	})
	tx := act(t, reopen(t, store).Begin(), "put 1=x; add mass")
	check(t, tx.RenameColumn("name", "label"))
	equal(t, must(tx.Commit(ctx)).FieldID("mass"), 41)
	editManifest(t, store, func(m *lancepb.Manifest, f *lancepb.Fragment) {
		for _, message := range carriers(m, f) {
			equal(t, []byte(message.ProtoReflect().GetUnknown()), unknown)
		}
		equal(t, []any{m.GetMaxFieldId(), m.WriterFlags >> 15}, []any{int32(41), uint64(1)})
	})
}

func TestDamagedFilesAreNamed(t *testing.T) {
	ctx, origin := t.Context(), objstore.NewMemory()
	d := must(newParts(t, origin, "1=a 2=b").Delete(ctx, []uint64{0}))
	equal(t, len(d.Files()), 3)
	for _, file := range d.Files() {
		whole := must(origin.Get(ctx, file.Key))
		for n := 0; n < len(whole); n += 1 + len(whole)/40 {
			store := storetest.Clone(origin)
			check(t, store.Put(ctx, file.Key, whole[:n]))
			d, err := dataset.Open(ctx, store, "d", nil)
			if err == nil {
				_, err = d.Take(ctx, []uint64{1}, nil)
			}
			fails(t, err, nil, file.Key)
		}
	}
}
