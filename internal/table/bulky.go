package table

import "slices"

// A fragment is bulky if its size comes of large values and not of many rows.
// Folding by the number of rows would copy such a value a dozen times, to save a
// line in the manifest. So bulky fragments are left out of ordinary folds, and are
// joined only with many others of about their size.
const (
	bulkyBytes    = 64 << 10
	bulkyRowBytes = 16 << 10
	// bulkyGroup is how many are joined at once. It is also the ratio between two sizes that are not alike.
	bulkyGroup = 16
	// maxBulkyFold bounds the bytes of one such fold, so a value of over 4 MiB is never copied.
	maxBulkyFold = 64 << 20
)

// maxLooseBulky is how many bulky fragments make a tail long enough to index, however few their rows.
const maxLooseBulky = 32

// size returns the bytes that folding a fragment would copy, if none of its rows were deleted.
func (p *plan) size(at int) int64 { return p.table.frags[at].Size() + p.sidecarBytes(at) }

func (p *plan) bulky(at int) bool {
	f, size := p.table.frags[at], p.size(at)
	return size >= bulkyBytes && (size/int64(f.Len()) >= bulkyRowBytes+p.vectorBytes || size > 2*f.Size())
}

// huge reports whether even optimize should leave a fragment alone, unless it has something to purge.
func (p *plan) huge(at int) bool { return p.bulky(at) && p.size(at) > maxBulkyFold/bulkyGroup }

func (p *plan) countBulky(positions []int) (n int) {
	for _, at := range positions {
		if p.bulky(at) {
			n++
		}
	}
	return n
}

// foldBulky joins the first full group that it finds among fragments that no segment covers.
func (p *plan) foldBulky(loose []int) {
	groups := map[int][]int{}
	for _, at := range loose {
		if !p.bulky(at) || p.huge(at) {
			continue
		}
		tier := 0
		for size := p.size(at) / bulkyBytes; size >= bulkyGroup; size /= bulkyGroup {
			tier++
		}
		if groups[tier] = append(groups[tier], at); len(groups[tier]) == bulkyGroup {
			p.folds = append(p.folds, slices.Clone(groups[tier]))
			return
		}
	}
}
