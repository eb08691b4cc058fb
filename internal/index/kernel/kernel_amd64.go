package kernel

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

const (
	avx2 level = 1 + iota
	vnni
)

var best = func() level {
	switch x := cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return portable
	case x.HasAVX512BW && x.HasAVX512VNNI:
		return vnni
	}
	return avx2
}()

// The lane loops take whole groups of 16 and return how many elements that is.

func (l level) dotLanes(sums *lanes, a, b []float32) int {
	if l == portable || len(a) < 16 {
		return 0
	}
	dotAVX2(sums, &a[0], &b[0], len(a)/16)
	return len(a) &^ 15
}

func (l level) squaredL2Lanes(sums *lanes, a, b []float32) int {
	if l == portable || len(a) < 16 {
		return 0
	}
	squaredL2AVX2(sums, &a[0], &b[0], len(a)/16)
	return len(a) &^ 15
}

func (l level) codeDotsAssembly(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int) {
	if l == vnni {
		codeDotsVNNI(out, code, size, records, stride, places, n)
	} else {
		codeDotsAVX2(out, code, size, records, stride, places, n)
	}
}

//go:noescape
func prefetch(start unsafe.Pointer, size uintptr)

//go:noescape
func dotAVX2(sums *lanes, a, b *float32, groups int)

//go:noescape
func squaredL2AVX2(sums *lanes, a, b *float32, groups int)

//go:noescape
func codeDotsAVX2(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)

//go:noescape
func codeDotsVNNI(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)
