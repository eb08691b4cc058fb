package le

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/cpu"
)

func agreesWithEncodingBinary[T Number](t *testing.T, values ...T) {
	want, err := binary.Append(nil, binary.LittleEndian, values)
	if err != nil {
		t.Fatal(err)
	}
	if got := Bytes(values); !bytes.Equal(got, want) {
		t.Errorf("Bytes(%v) = %x, want %x", values, got, want)
	}
	for offset := range 8 {
		b := Append(make([]byte, offset), values)[offset:]
		if !bytes.Equal(b, want) {
			t.Errorf("Append(%v) = %x, want %x", values, b, want)
		}
		got := View[T](b)
		if !slices.Equal(got, values) || uintptr(unsafe.Pointer(&got[0]))%unsafe.Alignof(got[0]) != 0 {
			t.Errorf("View at offset %d = %v at %p, want %v, aligned", offset, got, got, values)
		}
		if got := View[T](b[:len(b)-1]); !slices.Equal(got, values[:len(values)-1]) {
			t.Errorf("View with a partial number = %v", got)
		}
	}
}

func TestEveryWidthAndAlignment(t *testing.T) {
	agreesWithEncodingBinary[int8](t, -1, 2)
	agreesWithEncodingBinary[uint16](t, 0x0102, 0xfffe)
	agreesWithEncodingBinary[uint32](t, 0x01020304)
	agreesWithEncodingBinary[int64](t, -2, 0x0102030405060708, 0)
	agreesWithEncodingBinary[float32](t, 1.5, -3e20)
	agreesWithEncodingBinary[float64](t, 0.1, -7)
}

func TestAlignedViewsDoNotCopy(t *testing.T) {
	values := []uint64{1, 2}
	if shared := &View[uint64](Bytes(values))[0] == &values[0]; shared == cpu.IsBigEndian {
		t.Errorf("shared = %v", shared)
	}
	if len(Bytes[uint32](nil)) != 0 || len(View[uint32](nil)) != 0 {
		t.Error("something came of nothing")
	}
}

func TestHalf(t *testing.T) {
	for bits, want := range map[uint16]float32{0: 0, 1: 0x1p-24, 0x83ff: -1023 * 0x1p-24, 0x400: 0x1p-14, 0x3c00: 1, 0x7bff: 65504, 0xfc00: float32(math.Inf(-1))} {
		if got := Half(bits); got != want {
			t.Errorf("%#04x is %g; want %g", bits, got, want)
		}
	}
	if got := Half(0x7e00); !math.IsNaN(float64(got)) {
		t.Errorf("got %g; want NaN", got)
	}
}
