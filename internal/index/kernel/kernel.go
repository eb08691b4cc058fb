// Package kernel has the inner loops of vector search: in assembly for AVX2,
// AVX-512 VNNI and NEON, chosen at run time, and in Go for everything else.
//
// Every version of a loop returns the same bits. The float loops widen to
// float64, add element i into lane i mod 16, and add the lanes in a fixed order.
package kernel

import "unsafe"

// CodeAlign is the number of which a code's length is a multiple.
const CodeAlign = 16

type lanes = [16]float64

// level names a set of loops. Each machine runs those up to its best.
type level int

const portable level = 0

// Dot returns the dot product of two vectors of one length.
func Dot(a, b []float32) float64 { return best.dot(a, b) }

// SquaredL2 returns the squared distance between two vectors of one length.
func SquaredL2(a, b []float32) float64 { return best.squaredL2(a, b) }

// CodeDots sets out[i] to the dot product of code with the start of the record
// at places[i]. Both are read as signed bytes, which must not be -128 for the
// result to be defined. Records are stride bytes each.
func CodeDots(out []int32, code, records []byte, stride int, places []uint32) {
	best.codeDots(out, code, records, stride, places)
}

// Prefetch asks for values to be brought into the processor's cache.
func Prefetch[T byte | uint32](values []T) {
	prefetch(unsafe.Pointer(unsafe.SliceData(values)), uintptr(len(values))*unsafe.Sizeof(values[0]))
}

// PrefetchRecords is [Prefetch] for the records at some places, which are stride bytes each.
func PrefetchRecords(records []byte, stride int, places []uint32) {
	for _, place := range places {
		Prefetch(records[int(place)*stride:][:stride])
	}
}

func (l level) dot(a, b []float32) float64 {
	var sums lanes
	b = b[:len(a):len(b)]
	done := l.dotLanes(&sums, a, b)
	for i := done; i < len(a); i++ {
		sums[i%16] += float64(a[i]) * float64(b[i]) // exact, so fusing changes nothing
	}
	return total(&sums)
}

func (l level) squaredL2(a, b []float32) float64 {
	var sums lanes
	b = b[:len(a):len(b)]
	done := l.squaredL2Lanes(&sums, a, b)
	for i := done; i < len(a); i++ {
		d := float64(a[i]) - float64(b[i])
		sums[i%16] += float64(d * d) // the conversion forbids fusing
	}
	return total(&sums)
}

func total(s *lanes) float64 {
	return ((s[0] + s[1]) + (s[2] + s[3]) + ((s[4] + s[5]) + (s[6] + s[7]))) +
		((s[8] + s[9]) + (s[10] + s[11]) + ((s[12] + s[13]) + (s[14] + s[15])))
}

func (l level) codeDots(out []int32, code, records []byte, stride int, places []uint32) {
	if len(places) == 0 {
		return
	}
	var last uint32
	for _, place := range places {
		last = max(last, place)
	}
	if len(code) == 0 || len(code)%CodeAlign != 0 || len(code) > stride || len(out) < len(places) ||
		(uint64(last)+1)*uint64(stride) > uint64(len(records)) {
		panic("kernel: CodeDots would read or write out of bounds")
	}
	if l != portable {
		l.codeDotsAssembly(&out[0], &code[0], len(code), &records[0], stride, &places[0], len(places))
		return
	}
	for i, place := range places {
		var sum int32
		for a, b := code, records[int(place)*stride:]; len(a) >= 4 && len(b) >= 4; a, b = a[4:], b[4:] {
			sum += int32(int8(a[0]))*int32(int8(b[0])) + int32(int8(a[1]))*int32(int8(b[1])) +
				int32(int8(a[2]))*int32(int8(b[2])) + int32(int8(a[3]))*int32(int8(b[3]))
		}
		out[i] = sum
	}
}
