package rowid

import (
	"fmt"
	"iter"
	"sort"
)

// Versions is a dataset version for each row of a fragment. The zero value is empty.
type Versions struct {
	runs []versionRun
}

type versionRun struct {
	end     int // the offset after its last row
	version uint64
}

// ParseVersions reads what [Versions.Bytes] and Lance write.
func ParseVersions(b []byte) (*Versions, error) {
	v := new(Versions)
	err := eachField(b, func(number int, _ uint64, body []byte) error {
		if number != 1 {
			return nil
		}
		_, version, span, err := triple(body, 1)
		if err != nil {
			return err
		}
		var s segment
		if err := s.parse(span); err != nil {
			return err
		}
		if s.n > MaxRows-v.Len() {
			return errTooLong
		}
		v.Add(version, s.n)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("row versions: %w", err)
	}
	return v, nil
}

// Len counts the rows.
func (v *Versions) Len() int {
	if len(v.runs) == 0 {
		return 0
	}
	return v.runs[len(v.runs)-1].end
}

// Add appends n rows of one version.
func (v *Versions) Add(version uint64, n int) {
	if last := len(v.runs) - 1; last >= 0 && v.runs[last].version == version {
		v.runs[last].end += n
	} else if n > 0 {
		v.runs = append(v.runs, versionRun{v.Len() + n, version})
	}
}

func (v *Versions) runAt(offset int) int {
	return sort.Search(len(v.runs), func(i int) bool { return v.runs[i].end > offset })
}

// At returns the version at an offset, which must be in range.
func (v *Versions) At(offset int) uint64 { return v.runs[v.runAt(offset)].version }

// Runs yields each version at the offsets from lo up to hi, with its number of rows in a row.
func (v *Versions) Runs(lo, hi int) iter.Seq2[uint64, int] {
	return func(yield func(uint64, int) bool) {
		at := lo
		for _, r := range v.runs[v.runAt(lo):] {
			end := min(r.end, hi)
			if at >= end || !yield(r.version, end-at) {
				return
			}
			at = end
		}
	}
}

// Bytes encodes v. Every span starts at 0, which takes no bytes, as in the
// fragments that Lance compacts: a run costs some 11 bytes.
func (v *Versions) Bytes() []byte {
	out := make([]byte, 0, 12*len(v.runs))
	var length, span, entry [32]byte
	for version, n := range v.Runs(0, v.Len()) {
		segment := appendBytes(span[:0], KindRange, appendRange(length[:0], 0, uint64(n)))
		out = appendBytes(out, 1, appendNumber(appendBytes(entry[:0], 1, segment), 2, version))
	}
	return out
}
