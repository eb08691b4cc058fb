package kernel

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

const neon level = 1

var best = func() level {
	if cpu.ARM64.HasASIMD {
		return neon
	}
	return portable
}()

// The lane loops take whole groups of 16 and return how many elements that is.

func (l level) dotLanes(sums *lanes, a, b []float32) int {
	if l == portable || len(a) < 16 {
		return 0
	}
	dotNEON(sums, &a[0], &b[0], len(a)/16)
	return len(a) &^ 15
}

func (l level) squaredL2Lanes(sums *lanes, a, b []float32) int {
	if l == portable || len(a) < 16 {
		return 0
	}
	squaredL2NEON(sums, &a[0], &b[0], len(a)/16)
	return len(a) &^ 15
}

func (level) codeDotsAssembly(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int) {
	codeDotsNEON(out, code, size, records, stride, places, n)
}

//go:noescape
func prefetch(start unsafe.Pointer, size uintptr)

//go:noescape
func dotNEON(sums *lanes, a, b *float32, groups int)

//go:noescape
func squaredL2NEON(sums *lanes, a, b *float32, groups int)

//go:noescape
func codeDotsNEON(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)
