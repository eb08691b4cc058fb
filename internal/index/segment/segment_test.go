package segment

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/omnigraph-go/omnigraph/internal/index/blockfile"
)

var testFormat = Format{"TEST", 3}

func written(t *testing.T, body []byte) []byte {
	t.Helper()
	var file bytes.Buffer
	w := NewWriter(&file)
	all := w.Append(body)
	if err := w.Finish(testFormat, &all); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func readAll(t *testing.T, file []byte, format Format) ([]byte, error) {
	var all Section
	f, err := Open(t.Context(), blockfile.FromBytes(file), format, &all)
	if err != nil {
		return nil, err
	}
	return f.Read(t.Context(), all)
}

func TestFileRoundTrip(t *testing.T) {
	for _, size := range []int{0, 1, PageSize, PageSize + 1, 64 * PageSize, 200*PageSize + 7} {
		body := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(body)
		if got, err := readAll(t, written(t, body), testFormat); err != nil || !bytes.Equal(got, body) {
			t.Errorf("%d bytes did not come back: %v", size, err)
		}
	}
}

func TestEveryChangedOrMissingByteIsAnError(t *testing.T) {
	file := written(t, bytes.Repeat([]byte("page"), 1100))
	for i := range file {
		file[i] ^= 0x10
		if _, err := readAll(t, file, testFormat); !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrVersion) {
			t.Fatalf("byte %d changed: %v", i, err)
		}
		file[i] ^= 0x10
		for _, part := range [][]byte{file[:i], file[i+1:]} {
			if _, err := readAll(t, part, testFormat); !errors.Is(err, ErrDamaged) {
				t.Fatalf("cut at %d: %v", i, err)
			}
		}
	}
	if _, err := readAll(t, file, Format{"TEST", 2}); !errors.Is(err, ErrVersion) {
		t.Errorf("a newer version gave %v", err)
	}
}

func TestRowsAgreeWithAPlainList(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		base := []uint64{0, 65000, 1<<32 - 300, math.MaxUint64 - 999}[seed%4]
		pick := func() (ids []uint64) {
			share := []float64{0, 0.01, 0.5, 0.98, 1}[r.IntN(5)]
			for i := range uint64(1000) {
				if r.Float64() < share {
					ids = append(ids, base+i)
				}
			}
			return ids
		}
		ids := pick()
		shuffled := slices.Clone(ids)
		r.Shuffle(len(ids), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
		rows, order, err := SortRows(shuffled)
		if err != nil || rows.Len() != len(ids) {
			t.Fatal(rows.Len(), err)
		}
		for i := range uint64(1000) {
			want, held := slices.BinarySearch(ids, base+i)
			got, ok := rows.Ordinal(base + i)
			if ok != held || ok && (int(got) != want || rows.ID(got) != base+i || shuffled[order[got]] != base+i) {
				t.Fatalf("seed %d: row %d has ordinal %d, %v", seed, base+i, got, ok)
			}
		}

		dead, filter := roaring64.BitmapOf(pick()...), roaring64.BitmapOf(pick()...)
		if seed%3 == 0 {
			filter.RunOptimize()
		}
		gone := rows.In(dead)
		allowed, count := rows.Allowed(NewFilter(filter), gone.Complement(len(ids)), len(ids)-gone.Count())
		got, want := roaring64.New(), roaring64.And(roaring64.AndNot(roaring64.BitmapOf(ids...), dead), filter)
		rows.AddTo(got, allowed)
		if !slices.Equal(got.ToArray(), want.ToArray()) || uint64(count) != want.GetCardinality() {
			t.Fatalf("seed %d: %d allowed: %v, want %v", seed, count, got, want)
		}
	}
	if _, _, err := SortRows([]uint64{4, 9, 4}); err == nil {
		t.Error("a repeated row was accepted")
	}
}

func TestBestKeepsTies(t *testing.T) {
	var best Best
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		k, all := 1+r.IntN(20), []Scored{}
		best.Reset(k)
		for _, row := range r.Perm(r.IntN(300)) {
			s := Scored{uint64(row), float64(r.IntN(1 + int(seed)))}
			if all = append(all, s); s.Score >= best.Floor() {
				best.Offer(s.Row, s.Score)
			}
		}
		slices.SortFunc(all, func(a, b Scored) int { return cmp.Or(cmp.Compare(b.Score, a.Score), cmp.Compare(a.Row, b.Row)) })
		n := min(k, len(all))
		for n < len(all) && all[n].Score == all[n-1].Score {
			n++
		}
		if got := best.Sorted(); !slices.Equal(got, all[:n]) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, all[:n])
		}
	}
}

func TestSpoolReadsBackAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	for _, limit := range []int{0, 100, 1 << 20} {
		s, want := NewSpool(limit), []byte{}
		for i := range 40 {
			piece := bytes.Repeat([]byte{byte(i)}, i)
			if want = append(want, piece...); s.Append(piece) != nil {
				t.Fatal("append failed")
			}
		}
		for off := range want {
			got := make([]byte, 90)
			n, err := s.ReadAt(got, int64(off))
			if !bytes.Equal(got[:n], want[off:min(off+90, len(want))]) || errors.Is(err, io.EOF) != (n < 90) {
				t.Fatalf("limit %d: read at %d gave %v, %v", limit, off, got[:n], err)
			}
		}
		s.Close()
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left %v behind", left)
	}
}
