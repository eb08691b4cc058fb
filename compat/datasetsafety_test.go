package compat

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// public opens a version, or with 0 the newest, as a program would.
func (s *sharedDataset) public(version uint64) *fragments.Dataset {
	s.Helper()
	return s.made(fragments.Open(s.Context(), s.store(), "", &fragments.OpenOptions{Version: version}))
}

func (s *sharedDataset) made(d *fragments.Dataset, err error) *fragments.Dataset {
	s.Helper()
	storetest.Must(s, err)
	return d
}

// theirRows returns what pylance scans.
func (s *sharedDataset) theirRows(at place) []arrow.RecordBatch {
	s.Helper()
	s.call(at, "scan", peerArgs{"to": s.scratch})
	return readArrowStream(s.T, s.scratch)
}

func (s *sharedDataset) ourRows(d *fragments.Dataset) (batches []arrow.RecordBatch) {
	s.Helper()
	for batch, err := range d.Scan(s.Context(), nil) {
		storetest.Must(s, err)
		batches = append(batches, batch)
	}
	return batches
}

// Pylance cleans up round versions that are tagged or forked, and our hint names one of those.
func TestDatasetForeignCleanupHidesNoVersion(t *testing.T) {
	peer := startDatasetPeer(t)
	for ours := int64(1); ours <= 3; ours++ {
		for _, keep := range []string{"create_tag", "create_branch"} {
			s, ctx := peer.share(t), t.Context()
			rows := keyed(wordFields, 0, 1)
			d := s.made(fragments.Create(ctx, s.store(), "", rows.Schema(), fragments.Rows(rows), &fragments.CreateOptions{Format: "2.0"}))
			for key := int64(1); key <= ours; key++ {
				if s.call(place{}, keep, peerArgs{"name": fmt.Sprint("v", key)}); key < ours {
					d = s.made(d.Append(ctx, fragments.Rows(keyed(wordFields, key, key+1))))
				}
			}
			for key := ours; key < 7; key++ {
				s.call(place{}, "write", peerArgs{"rows": keyed(wordFields, key, key+1), "mode": "append", "file_rows": 9})
			}
			s.call(place{}, "clean_up", nil)
			// The older pylance has left our hint as it was. The current one does so on S3.
			hint, stale := filepath.Join(s.dir, "_versions", "latest_version_hint.json"), fmt.Sprintf(`{"version":%d}`, ours)
			if found, _ := os.ReadFile(hint); peer.old {
				s.same("the hint", string(found), stale)
			}
			storetest.Must(t, os.WriteFile(hint, []byte(stale), 0o644))

			s.same("the newest", []uint64{s.public(0).Version(), s.made(d.Latest(ctx)).Version()}, "[7 7]")
			more := fragments.Rows(keyed(wordFields, 7, 8))
			if _, err := d.Append(ctx, more); !errors.As(err, new(*fragments.ConflictError)) {
				t.Fatalf("an append below the gap gave %v", err)
			}
			s.made(s.public(0).Append(ctx, more))
			s.same("rows", arrowgen.CountRows(s.theirRows(place{})), 8)
		}
	}
}

func TestDatasetCleanupKeepsDetachedVersions(t *testing.T) {
	s, ctx := startDatasetPeer(t).share(t), t.Context()
	d := s.ok(s.createHere(keyed(wordFields, 0, 5)).Delete(ctx, []uint64{1}))
	detached := s.call(place{}, "append_detached", peerArgs{"rows": keyed(wordFields, 5, 7)}).Version
	before := s.theirRows(place{version: detached})
	d = s.ok(d.Overwrite(ctx, nil, dataset.Rows(keyed(wordFields, 8, 9))))
	report, err := d.Cleanup(ctx, dataset.CleanupOptions{Drop: func(*dataset.Dataset) bool { return true }, OrphansBefore: time.Now().Add(time.Hour)})
	s.same("the cleanup", []any{report.Versions, len(report.Files), err}, "[[1 2] 2 <nil>]")
	s.same("the detached version", []any{arrowgen.CountRows(before), arrowgen.Diff(before, s.theirRows(place{version: detached}))}, "[6 <nil>]")
}

func TestDatasetCompactionKeepsIndexCoverage(t *testing.T) {
	peer := startDatasetPeer(t)
	for i, kind := range []string{"BTREE", "BITMAP", "ZONEMAP", "BLOOMFILTER", "INVERTED", "NGRAM"} {
		for _, stable := range []bool{false, true} {
			t.Run(fmt.Sprint(kind, " ", stable), func(t *testing.T) {
				s, ctx, name := peer.share(t), t.Context(), strings.ToLower(kind)
				write := func(lo, hi int64) {
					s.call(place{}, "write", peerArgs{"rows": keyed(wordFields, lo, hi), "mode": "append", "file_rows": 20})
				}
				s.call(place{}, "create", peerArgs{"rows": keyed(wordFields, 0, 20), "stable": stable, "plain_names": false, "form": lanceschema.Format(i % 3)})
				write(20, 60)
				s.call(place{}, "index", peerArgs{"kind": kind, "column": wordFields[i/4].Name})
				write(60, 100)
				s.call(place{}, "delete", peerArgs{"where": "k < 5"})
				d := s.public(0)
				for _, opts := range []fragments.CompactOptions{{}, {Upgrade: true}} {
					d = s.made(d.Compact(ctx, &opts))
					s.compare(s.open(place{}))
					s.same("unindexed rows", s.call(place{}, "unindexed", peerArgs{"name": name}).Count, 40)
					s.same("rows of the last fragment", slices.MaxFunc(d.Fragments(), func(a, b fragments.Fragment) int { return a.Rows - b.Rows }).Rows >= 40, true)
				}
				d = s.made(d.Compact(ctx, &fragments.CompactOptions{Unindex: true}))
				s.compare(s.open(place{}))
				s.same("the format, and whether it is compact", []any{d.Format(), len(d.Fragments()) <= 2}, "[2.2 true]")
			})
		}
	}
}

// fileFormats lists the formats that the data files of a version have, by their own bytes.
func (s *sharedDataset) fileFormats(d *fragments.Dataset) (formats []string) {
	for _, key := range d.Files() {
		if filepath.Ext(key) == ".lance" {
			_, minor := openLanceFile(s.T, filepath.Join(s.dir, key)).Version()
			formats = append(formats, lanceschema.Format(minor))
		}
	}
	return slices.Compact(formats)
}

func TestDatasetsOfOlderFormats(t *testing.T) {
	peer := startDatasetPeer(t)
	point := arrow.Field{Name: "point", Type: arrow.StructOf(wordField, arrow.Field{Name: "n", Type: arrow.PrimitiveTypes.Int8, Nullable: true})}
	list := arrow.Field{Name: "list", Type: arrow.ListOfNonNullable(arrow.StructOf(wordField)), Nullable: true}
	vector := arrow.Field{Name: "vector", Type: arrow.FixedSizeListOf(256, arrow.PrimitiveTypes.Float32)}
	fields := append(slices.Clone(wordFields), point, list, vector)
	for _, form := range []string{"2.0", "2.1"} {
		t.Run(form, func(t *testing.T) {
			s, ctx, form := peer.share(t), t.Context(), form
			s.createThere(keyed(fields, 0, 30), form)
			d := s.public(0)
			check := func(next *fragments.Dataset, err error) {
				t.Helper()
				d = s.made(next, err)
				s.compare(s.open(place{}))
				s.same("the formats", []any{s.fileFormats(d), s.call(place{}, "scan", peerArgs{"to": s.scratch}).Format}, []any{[]string{form}, form})
			}
			check(d.Append(ctx, fragments.Rows(keyed(fields, 30, 40))))
			check(d.Append(ctx, fragments.Rows(keyed(fields, 100, 5000)))) // too large to hold, so its file is adopted
			check(d.Upsert(ctx, []string{"k"}, fragments.Rows(keyed(fields, 25, 45))))
			check(d.Overwrite(ctx, nil, fragments.Rows(keyed(fields, 0, 9))))
			s.call(place{}, "write", peerArgs{"rows": keyed(fields, 40, 50), "mode": "append", "file_rows": 100})
			check(s.public(0).Compact(ctx, nil))

			// A column that the rows lack is null, even a struct in format 2.0.
			tx, optional := d.Begin(), arrow.Field{Name: "optional", Type: point.Type, Nullable: true}
			storetest.Must(t, tx.AddColumns(optional))
			if err := tx.AddColumns(fragments.BlobField("blob", true)); !errors.Is(err, errors.ErrUnsupported) {
				t.Fatalf("a blob column in format %s gave %v", form, err)
			}
			d = s.made(s.made(tx.Commit(ctx)).Append(ctx, fragments.Rows(keyed(fields, 50, 55))))
			s.same("rows", arrowgen.CountRows(s.theirRows(place{})), 24)
			if peer.old {
				return
			}
			form = "2.2"
			check(d.Compact(ctx, &fragments.CompactOptions{Upgrade: true}))
		})
		t.Run(form+" with blobs", func(t *testing.T) {
			if peer.old {
				t.Skip("it misreads blobs that are null or empty")
			}
			s, ctx := peer.share(t), t.Context()
			blobs := []arrow.Field{keyField, arrowgen.With(arrow.Field{Name: "blob", Type: arrow.BinaryTypes.LargeBinary, Nullable: true}, lanceschema.BlobKey, "true")}
			first, second := keyed(blobs, 0, 30), keyed(blobs, 30, 60)
			d := s.ok(s.createThere(first, form).Append(ctx, dataset.Rows(second)))
			for _, d := range []*dataset.Dataset{d, s.ok(d.Compact(ctx, nil))} {
				var ours []arrow.RecordBatch
				for batch, err := range d.Scan(ctx, &dataset.ReadOptions{BlobValues: true}) {
					storetest.Must(t, err)
					ours = append(ours, batch)
				}
				storetest.Must(t, arrowgen.Diff([]arrow.RecordBatch{first, second}, ours))
				s.compareBlobs(d, "blob", []uint64{2, 17, 31, 32, 33, 45, 59})
			}
		})
	}
}
