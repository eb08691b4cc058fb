package compat

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

var updateDatasets = flag.Bool("update-datasets", false, "rewrite internal/lance/dataset/testdata with what pylance writes")

var (
	keyField   = arrow.Field{Name: lancemodel.Key, Type: arrow.PrimitiveTypes.Int64}
	wordField  = arrowgen.With(arrow.Field{Name: "word", Type: arrow.BinaryTypes.String, Nullable: true}, arrowgen.LengthKey, "12")
	wordFields = []arrow.Field{keyField, wordField}
)

// keyed returns random rows with the keys from lo up to hi.
func keyed(fields []arrow.Field, lo, hi int64) arrow.RecordBatch {
	var keys []int64
	for key := lo; key < hi; key++ {
		keys = append(keys, key)
	}
	return lancemodel.New(uint64(lo)).Rows(fields, keys)
}

func (s *sharedDataset) createHere(rows arrow.RecordBatch) *dataset.Dataset {
	s.Helper()
	return s.ok(dataset.Create(s.Context(), s.store(), "", rows.Schema(), dataset.Rows(rows), nil))
}

func (s *sharedDataset) createThere(rows arrow.RecordBatch, form string) *dataset.Dataset {
	s.Helper()
	s.call(place{}, "create", peerArgs{"rows": rows, "stable": true, "plain_names": false, "form": form})
	return s.open(place{})
}

func (s *sharedDataset) same(what string, got, want any) {
	s.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		s.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// Each side commits, from the same version, after the other has. Both must judge the pair alike.
func TestDatasetConflictsAreJudgedAlike(t *testing.T) {
	type write struct {
		op   string
		args func(key int64) peerArgs
		ours func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error)
	}
	writes := map[string]write{
		"append": {"write", func(key int64) peerArgs {
			return peerArgs{"rows": keyed(wordFields, 100+key, 101+key), "mode": "append", "file_rows": 9}
		},
			func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error) {
				return d.Append(s.Context(), dataset.Rows(keyed(wordFields, 100+key, 101+key)))
			}},
		"delete": {"delete", func(key int64) peerArgs { return peerArgs{"where": fmt.Sprint("k = ", key)} },
			func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error) {
				return d.Delete(s.Context(), []uint64{uint64(key)})
			}},
		"update": {"upsert", func(key int64) peerArgs { return peerArgs{"rows": keyed(wordFields, key, key+1)} },
			func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error) {
				stager, tx := d.Stage(s.Context(), nil), d.Begin()
				storetest.Must(s, stager.Write(keyed(wordFields, key, key+1)))
				staged, err := stager.Finish()
				storetest.Must(s, errors.Join(err, tx.Merge(s.Context(), staged, []uint64{uint64(key)})))
				return tx.Commit(s.Context())
			}},
		"overwrite": {"write", func(key int64) peerArgs {
			return peerArgs{"rows": keyed(wordFields, key, 9), "mode": "overwrite", "file_rows": 9}
		},
			func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error) {
				return d.Overwrite(s.Context(), nil, dataset.Rows(keyed(wordFields, key, 9)))
			}},
		"compact": {"compact", func(int64) peerArgs { return peerArgs{"rows": 100} },
			func(s *sharedDataset, d *dataset.Dataset, _ int64) (*dataset.Dataset, error) {
				return d.Compact(s.Context(), nil)
			}},
		"rename": {"rename_column", func(key int64) peerArgs { return peerArgs{"name": "word", "to": fmt.Sprint("word", key)} },
			func(s *sharedDataset, d *dataset.Dataset, key int64) (*dataset.Dataset, error) {
				tx := d.Begin()
				storetest.Must(s, tx.RenameColumn("word", fmt.Sprint("word", key)))
				return tx.Commit(s.Context())
			}},
	}
	peer := startDatasetPeer(t)
	for _, first := range slices.Sorted(maps.Keys(writes)) {
		for _, second := range slices.Sorted(maps.Keys(writes)) {
			for _, key := range []int64{1, 2} {
				if key == 1 && !strings.Contains("delete update", second) {
					continue
				}
				t.Run(fmt.Sprintf("%s 1 then %s %d", first, second, key), func(t *testing.T) {
					start := func() (*sharedDataset, *dataset.Dataset) {
						s := peer.share(t)
						return s, s.ok(s.createHere(keyed(wordFields, 0, 5)).Append(t.Context(), dataset.Rows(keyed(wordFields, 5, 8))))
					}
					a, base := start()
					a.ok(writes[first].ours(a, base, 1))
					theirs := a.try(placeOf(base), writes[second].op, writes[second].args(key)).Error

					b, base := start()
					b.call(place{}, writes[first].op, writes[first].args(1))
					_, ours := writes[second].ours(b, base, key)

					if _, conflict := errors.AsType[*dataset.ConflictError](ours); conflict != (theirs != "") || ours != nil && !conflict {
						t.Fatalf("after pylance we got %v; after us pylance got %q", ours, theirs)
					}
					content := func(s *sharedDataset) (rows []string) {
						for _, batch := range s.compare(s.open(place{})) {
							for i := range int(batch.NumRows()) {
								rows = append(rows, batch.Column(0).ValueStr(i)+batch.ColumnName(1)+batch.Column(1).ValueStr(i))
							}
						}
						return slices.Sorted(slices.Values(rows))
					}
					a.same("the rows after us and then pylance", content(a), content(b))
				})
			}
		}
	}
}

func TestDatasetRefsBothWays(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	main := s.createHere(keyed(wordFields, 0, 5))
	a := s.ok(s.ok(main.CreateBranch(ctx, "a", nil)).Delete(ctx, []uint64{1}))
	s.call(placeOf(a), "create_branch", peerArgs{"name": "a/theirs"})
	s.call(place{branch: "a/theirs"}, "delete", peerArgs{"where": "k = 2"})
	deep := s.ok(s.open(place{branch: "a/theirs"}).CreateBranch(ctx, "größe/3", &dataset.BranchOptions{Version: 40}))
	storetest.Must(t, a.CreateTag(ctx, "ours"))
	s.call(place{version: 1}, "create_tag", peerArgs{"name": "theirs"})
	s.same("rows of the deepest branch", arrowgen.CountRows(s.compare(deep)), 3)

	tx := deep.Begin()
	tx.SetProperty("by", "go")
	s.ok(tx.Commit(ctx))
	there := s.call(place{branch: "größe/3"}, "describe", nil)
	s.same("pylance's view", []any{there.Version, there.Properties, there.Branches, there.Tags},
		"[41 map[by:go] map[a:@1 a/theirs:a@2 größe/3:a/theirs@3] map[ours:a@2 theirs:@1]]")
	branches, err := main.Branches(ctx)
	storetest.Must(t, err)
	s.same("pylance's branch", []any{branches[1].Name, branches[1].Parent, branches[1].ParentVersion, len(branches[1].ID)}, "[a/theirs a 2 32]")
	tags, err := main.Tags(ctx)
	s.same("the tags", []any{len(tags), tags[0].Name, tags[0].Branch, tags[0].Version, tags[1].Name, tags[1].Branch, tags[1].Version, err}, "[2 ours a 2 theirs  1 <nil>]")

	if s.try(place{}, "delete_branch", peerArgs{"name": "a/theirs"}).Error == "" {
		t.Fatal("pylance deleted a branch that our fork depends on")
	}
	s.same("deleting the parent of pylance's fork", errors.Is(main.DeleteBranch(ctx, "a"), dataset.ErrInUse), true)

	// After a move pylance can read a branch again once we have committed to it.
	moved := filepath.Join(t.TempDir(), "moved.lance")
	storetest.Must(t, os.Rename(s.dir, moved))
	s.dir = moved
	deep = s.ok(s.open(place{branch: "größe/3"}).Append(ctx, dataset.Rows(keyed(wordFields, 5, 6))))
	s.same("rows after the move", arrowgen.CountRows(s.compare(deep)), 4)

	s.call(place{}, "delete_branch", peerArgs{"name": "größe/3"})
	storetest.Must(t, deep.DeleteBranch(ctx, "a/theirs"))
	s.same("what is left", s.call(place{}, "describe", nil).Branches, "map[a:@1]")
	s.call(place{}, "create_branch", peerArgs{"name": "a/theirs"})
	remade := s.ok(s.open(place{branch: "a/theirs"}).CreateBranch(ctx, "größe/3", nil))
	s.same("rows of the remade branches", arrowgen.CountRows(s.compare(remade)), 5)
}

func TestDatasetCleanupsBothWays(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	d := s.createHere(keyed(wordFields, 0, 5))
	tagged := s.ok(d.Delete(ctx, []uint64{0}))
	storetest.Must(t, tagged.CreateTag(ctx, "kept"))
	for key := range 3 {
		s.call(place{}, "delete", peerArgs{"where": fmt.Sprint("k = ", key+1)})
	}
	s.call(place{}, "clean_up", nil)
	s.same("the newest, from below pylance's gap", s.ok(tagged.Latest(ctx)).Version(), 5)
	// On S3 Lance keeps no hint, so ours may still be there.
	storetest.Must(t, tagged.WriteHint(ctx))
	d = s.open(place{})
	s.same("the newest, by a hint from below the gap", d.Version(), 5)

	d = s.ok(s.ok(d.Append(ctx, dataset.Rows(keyed(wordFields, 5, 9)))).Compact(ctx, nil))
	report, err := d.Cleanup(ctx, dataset.CleanupOptions{Drop: func(*dataset.Dataset) bool { return true }})
	s.same("our cleanup", []any{report.Versions, err}, "[[5 6] <nil>]")
	s.call(place{}, "delete", peerArgs{"where": "k = 5"})
	s.call(place{}, "clean_up", nil)
	s.same("rows at the end", arrowgen.CountRows(s.compare(s.open(place{}))), 4)
	s.compare(s.open(placeOf(tagged)))
}

func TestDatasetKeepsWhatIsNotOurs(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	s.createThere(keyed(wordFields, 0, 50), "2.2")
	s.call(place{}, "annotate", peerArgs{"value": "quarry"})
	s.call(place{}, "index", peerArgs{"kind": "BTREE"})
	d := s.ok(s.ok(s.open(place{}).Upsert(ctx, []string{"k"}, dataset.Rows(keyed(wordFields, 40, 60)))).Compact(ctx, &dataset.CompactOptions{Unindex: true}))
	s.compare(d)
	there := s.call(place{}, "describe", nil)
	s.same("pylance's view", []any{there.Operation, there.Config["origin"], there.Metadata, there.Indexes}, "[Rewrite quarry map[origin:quarry] [btree]]")
	s.same("metadata", []any{d.Schema().Metadata().ToMap(), d.Schema().Field(0).Metadata.ToMap()}, "[map[origin:quarry] map[origin:quarry]]")

	// Nor does an index of a kind that Lance does not know stop it.
	tx := d.Begin()
	id, _ := tx.NewIndex()
	storetest.Must(t, tx.AddIndex(dataset.Index{ID: id, Name: "own", Columns: []string{"k", "k"}, Fragments: roaring.BitmapOf(0), TypeURL: "/example.Details"}))
	s.compare(s.ok(tx.Commit(ctx)))
	s.call(place{}, "delete", peerArgs{"where": "k = 3"})
	s.compare(s.open(place{}))
}

func TestDatasetShallowClone(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	s.ok(s.createHere(keyed(wordFields, 0, 9)).Delete(ctx, []uint64{4}))
	clone := s.peer.share(t)
	s.call(place{}, "clone", peerArgs{"to": clone.dir})
	d := clone.ok(clone.open(place{}).Delete(ctx, []uint64{5}))
	clone.same("rows", arrowgen.CountRows(clone.compare(d)), 7)
	clone.ok(d.CreateBranch(ctx, "b", nil))
	clone.same("rows of its branch", arrowgen.CountRows(clone.compare(clone.open(place{branch: "b"}))), 7)

	confined := clone.ok(dataset.Open(ctx, clone.store(), "", nil))
	if _, err := confined.Take(ctx, []uint64{0}, nil); err == nil || !strings.Contains(err.Error(), "OpenBase") {
		t.Fatalf("a read outside the store gave %v", err)
	}
}

func blobRows(lo int64, values ...any) arrow.RecordBatch {
	field := lancemodel.BlobField("blob", true)
	keys := keyed(wordFields[:1], lo, lo+int64(len(values))).Column(0)
	return array.NewRecordBatch(arrow.NewSchema([]arrow.Field{keyField, field}, nil), []arrow.Array{keys, lancemodel.Blobs(field, values...)}, int64(len(values)))
}

func TestDatasetBlobsOfEveryKind(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	values := []any{[]byte{}, nil, []byte("granite"), storetest.Noise(70_000), storetest.Noise(5 << 20), "s3://quarry/slate.bin"}
	if s.peer.old {
		values = values[2:] // it cannot tell a null from an empty first blob
	}
	s.createHere(blobRows(0, values...))
	s.call(place{}, "write", peerArgs{"rows": blobRows(6, values...), "mode": "append", "file_rows": 100})
	table := &lancemodel.Table{Fields: blobRows(0).Schema().Fields(), Rows: map[int64]lancemodel.Row{}}
	table.PutAll(blobRows(0, values...), 1)
	table.PutAll(blobRows(6, values...), 2)
	d := s.open(place{})
	for _, d := range []*dataset.Dataset{d, s.ok(d.Compact(ctx, nil))} {
		storetest.Must(t, table.Check(ctx, d))
		var kinds []string
		for _, batch := range s.compare(d) {
			for i := range int(batch.NumRows()) {
				if blobs := batch.Column(1).(*array.Struct); blobs.IsValid(i) {
					kinds = append(kinds, blobs.Field(0).ValueStr(i))
				}
			}
		}
		s.same("the kinds", kinds, map[bool]string{false: "[0 0 1 2 3 0 0 1 2 3]", true: "[0 1 2 3 0 1 2 3]"}[s.peer.old])
	}
}

// TestDatasetFixtures has pylance write the datasets that the fragments package reads in its own tests.
func TestDatasetFixtures(t *testing.T) {
	peer := startDatasetPeer(t)
	if peer.old {
		t.Skip("the fixtures are current pylance's")
	}
	nested := append(slices.Clone(wordFields), arrow.Field{Name: "size", Type: arrow.StructOf(wordField)})
	var digests strings.Builder
	for _, fixture := range []struct {
		name  string
		write func(s *sharedDataset)
	}{
		{"rowids", func(s *sharedDataset) {
			s.createThere(keyed(wordFields[:1], 0, 6000), "2.2")
			for _, where := range []string{"k % 1000 = 7", "k % 2 = 0 AND k < 3000", "k % 100 != 1"} {
				s.call(place{}, "delete", peerArgs{"where": where})
				s.call(place{}, "compact", peerArgs{"rows": 10_000})
			}
			s.call(place{}, "upsert", peerArgs{"rows": lancemodel.New(0).Rows(wordFields[:1], []int64{5001, 101, 7000, 3001})})
			s.call(place{version: 1}, "restore", nil)
			s.call(place{}, "delete", peerArgs{"where": "k % 50 != 0"})
		}},
		{"columns", func(s *sharedDataset) {
			s.createThere(keyed(nested, 0, 20), "2.2")
			s.call(place{}, "add_columns", peerArgs{"rows": keyed([]arrow.Field{{Name: "n", Type: arrow.PrimitiveTypes.Int16, Nullable: true}}, 0, 20)})
			s.call(place{}, "add_field", peerArgs{"column": "size", "name": "depth"})
			s.call(place{}, "update_columns", peerArgs{"rows": keyed(wordFields, 3, 6)})
			s.call(place{}, "rename_column", peerArgs{"name": "word", "to": "label"})
			s.call(place{}, "drop_column", peerArgs{"name": "n"})
			s.call(place{}, "index", peerArgs{"kind": "BTREE"})
		}},
		{"branches", func(s *sharedDataset) {
			s.createThere(blobRows(0, []byte("granite"), nil, []byte{}, []byte(strings.Repeat("slate", 14_000))), "2.2")
			s.call(place{}, "create_branch", peerArgs{"name": "a"})
			s.call(place{branch: "a"}, "write", peerArgs{"rows": blobRows(4, "s3://quarry/slate.bin"), "mode": "append", "file_rows": 9})
			s.call(place{branch: "a"}, "create_branch", peerArgs{"name": "a/b"})
			s.call(place{branch: "a/b"}, "delete", peerArgs{"where": "k = 0"})
			s.call(place{branch: "a"}, "create_tag", peerArgs{"name": "first"})
		}},
		{"plain-2.0", func(s *sharedDataset) {
			s.call(place{}, "create", peerArgs{"rows": keyed(nested, 0, 20), "stable": false, "plain_names": true, "form": "2.0"})
			s.call(place{}, "upsert", peerArgs{"rows": keyed(nested, 15, 25)})
		}},
	} {
		s := peer.share(t)
		fixture.write(s)
		d := s.open(place{})
		branches, err := d.Branches(t.Context())
		storetest.Must(t, err)
		for _, branch := range append([]dataset.Branch{{Name: "main"}}, branches...) {
			versions, err := d.Versions(t.Context(), branch.Name)
			storetest.Must(t, err)
			for _, version := range versions {
				fmt.Fprintln(&digests, fixture.name, branch.Name, version, lancemodel.Digest(s.compare(s.open(place{branch.Name, version}))))
			}
		}
		if *updateDatasets {
			to := filepath.Join("..", "internal", "dataset", "testdata", fixture.name)
			storetest.Must(t, errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(s.dir))))
			// Each manifest has its transaction too.
			storetest.Must(t, filepath.WalkDir(to, func(path string, _ fs.DirEntry, err error) error {
				if filepath.Ext(path) == ".txn" {
					return os.Remove(path)
				}
				return err
			}))
		}
	}
	if *updateDatasets {
		storetest.Must(t, os.WriteFile(filepath.Join("..", "internal", "dataset", "testdata", "digests.txt"), []byte(digests.String()), 0o644))
	}
}
