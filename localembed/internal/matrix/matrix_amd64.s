#include "textflag.h"

// The product loops keep a row of the result in each pair of registers. AX is
// the left operand, BX its stride in bytes, and R8 and R9 three and five strides.

#define START(low, high) \
	VMOVUPS (R11), low; \
	VMOVUPS HALF(R11), high

#define STEP(from, x, left, right, low, high) \
	VBROADCASTSS from, x;       \
	VFMADD231PS  left, x, low;  \
	VFMADD231PS  right, x, high

#define STORE(low, high) \
	VMOVUPS low, (DI);      \
	VMOVUPS high, HALF(DI); \
	ADDQ    R10, DI

#define HALF 64

// func tileAVX512(out *float32, outStride int, a *float32, aStride int, panels, bias *float32, depth int)
TEXT ·tileAVX512(SB), NOSPLIT, $0-56
	MOVQ out+0(FP), DI
	MOVQ outStride+8(FP), R10
	MOVQ a+16(FP), AX
	MOVQ aStride+24(FP), BX
	MOVQ panels+32(FP), SI
	MOVQ bias+40(FP), R11
	MOVQ depth+48(FP), CX
	SHLQ $2, R10
	SHLQ $2, BX
	LEAQ (BX)(BX*2), R8
	LEAQ (BX)(BX*4), R9
	LEAQ (AX)(R8*2), DX // the seventh row
	MOVQ CX, R12
	SHLQ $6, R12        // from the first panel to the second
	START(Z0, Z1)
	START(Z2, Z3)
	START(Z4, Z5)
	START(Z6, Z7)
	START(Z8, Z9)
	START(Z10, Z11)
	START(Z12, Z13)
	START(Z14, Z15)
	START(Z16, Z17)
	START(Z18, Z19)
	START(Z20, Z21)
	START(Z22, Z23)

step:
	VMOVUPS    (SI), Z24
	VMOVUPS    (SI)(R12*1), Z25
	PREFETCHT0 1024(SI)
	PREFETCHT0 1024(SI)(R12*1)
	STEP((AX), Z26, Z24, Z25, Z0, Z1)
	STEP((AX)(BX*1), Z27, Z24, Z25, Z2, Z3)
	STEP((AX)(BX*2), Z28, Z24, Z25, Z4, Z5)
	STEP((AX)(R8*1), Z29, Z24, Z25, Z6, Z7)
	STEP((AX)(BX*4), Z26, Z24, Z25, Z8, Z9)
	STEP((AX)(R9*1), Z27, Z24, Z25, Z10, Z11)
	STEP((DX), Z28, Z24, Z25, Z12, Z13)
	STEP((DX)(BX*1), Z29, Z24, Z25, Z14, Z15)
	STEP((DX)(BX*2), Z26, Z24, Z25, Z16, Z17)
	STEP((DX)(R8*1), Z27, Z24, Z25, Z18, Z19)
	STEP((DX)(BX*4), Z28, Z24, Z25, Z20, Z21)
	STEP((DX)(R9*1), Z29, Z24, Z25, Z22, Z23)
	ADDQ       $4, AX
	ADDQ       $4, DX
	ADDQ       $64, SI
	DECQ       CX
	JNZ        step

	STORE(Z0, Z1)
	STORE(Z2, Z3)
	STORE(Z4, Z5)
	STORE(Z6, Z7)
	STORE(Z8, Z9)
	STORE(Z10, Z11)
	STORE(Z12, Z13)
	STORE(Z14, Z15)
	STORE(Z16, Z17)
	STORE(Z18, Z19)
	STORE(Z20, Z21)
	STORE(Z22, Z23)
	VZEROUPPER
	RET

#undef HALF
#define HALF 32

// func quarterAssembly(out *float32, outStride int, a *float32, aStride int, panel, bias *float32, depth int)
TEXT ·quarterAssembly(SB), NOSPLIT, $0-56
	MOVQ out+0(FP), DI
	MOVQ outStride+8(FP), R10
	MOVQ a+16(FP), AX
	MOVQ aStride+24(FP), BX
	MOVQ panel+32(FP), SI
	MOVQ bias+40(FP), R11
	MOVQ depth+48(FP), CX
	SHLQ $2, R10
	SHLQ $2, BX
	LEAQ (BX)(BX*2), R8
	LEAQ (BX)(BX*4), R9
	START(Y0, Y1)
	START(Y2, Y3)
	START(Y4, Y5)
	START(Y6, Y7)
	START(Y8, Y9)
	START(Y10, Y11)

step:
	VMOVUPS    (SI), Y12
	VMOVUPS    32(SI), Y13
	PREFETCHT0 1024(SI)
	STEP((AX), Y14, Y12, Y13, Y0, Y1)
	STEP((AX)(BX*1), Y15, Y12, Y13, Y2, Y3)
	STEP((AX)(BX*2), Y14, Y12, Y13, Y4, Y5)
	STEP((AX)(R8*1), Y15, Y12, Y13, Y6, Y7)
	STEP((AX)(BX*4), Y14, Y12, Y13, Y8, Y9)
	STEP((AX)(R9*1), Y15, Y12, Y13, Y10, Y11)
	ADDQ       $4, AX
	ADDQ       $64, SI
	DECQ       CX
	JNZ        step

	STORE(Y0, Y1)
	STORE(Y2, Y3)
	STORE(Y4, Y5)
	STORE(Y6, Y7)
	STORE(Y8, Y9)
	STORE(Y10, Y11)
	VZEROUPPER
	RET

// CONSTANT fills a register with one of the constants, which are at SI.
#define CONSTANT(place, to) VBROADCASTSS (4*place)(SI), to

// HORNER is one step of a polynomial: sum = sum·x + a constant.
#define HORNER(place, x, sum) \
	CONSTANT(place, Y3); \
	VFMADD213PS Y3, x, sum

// EXP2 replaces Y0 with 2 to its power, and uses Y1 to Y3.
#define EXP2 \
	CONSTANT(0, Y3);    \
	VMAXPS Y0, Y3, Y0;  \
	CONSTANT(1, Y3);    \
	VADDPS Y3, Y0, Y1;  \
	VSUBPS Y3, Y1, Y2;  \
	VSUBPS Y2, Y0, Y0;  \
	VPSLLD $23, Y1, Y1; \
	CONSTANT(2, Y2);    \
	HORNER(3, Y0, Y2);  \
	HORNER(4, Y0, Y2);  \
	HORNER(5, Y0, Y2);  \
	HORNER(6, Y0, Y2);  \
	HORNER(7, Y0, Y2);  \
	HORNER(8, Y0, Y2);  \
	VMULPS Y1, Y2, Y0

// func geluAssembly(row *float32, groups int, constants *float32)
TEXT ·geluAssembly(SB), NOSPLIT, $0-24
	MOVQ   row+0(FP), DI
	MOVQ   groups+8(FP), CX
	MOVQ   constants+16(FP), SI
	VXORPS Y8, Y8, Y8
	CONSTANT(8, Y9)
	CONSTANT(9, Y10)
	CONSTANT(10, Y11)

group:
	VMOVUPS      (DI), Y4
	VSUBPS       Y4, Y8, Y5
	VMAXPS       Y4, Y5, Y5  // size
	VMOVAPS      Y9, Y6
	VFMADD231PS  Y5, Y11, Y6
	VDIVPS       Y6, Y9, Y6  // t
	CONSTANT(11, Y7)
	HORNER(12, Y6, Y7)
	HORNER(13, Y6, Y7)
	HORNER(14, Y6, Y7)
	HORNER(15, Y6, Y7)
	VMULPS       Y6, Y7, Y7
	VMULPS       Y4, Y4, Y0
	VMULPS       Y10, Y0, Y0
	EXP2
	VMULPS       Y0, Y7, Y7  // tail
	VMAXPS       Y4, Y8, Y4
	VFNMADD231PS Y5, Y7, Y4
	VMOVUPS      Y4, (DI)
	ADDQ         $32, DI
	DECQ         CX
	JNZ          group
	VZEROUPPER
	RET

// func powersAssembly(row *float32, groups int, constants *float32, sums *[8]float32)
TEXT ·powersAssembly(SB), NOSPLIT, $0-32
	MOVQ    row+0(FP), DI
	MOVQ    groups+8(FP), CX
	MOVQ    constants+16(FP), SI
	MOVQ    DI, AX
	MOVQ    CX, BX
	VMOVUPS (AX), Y4

largest:
	VMAXPS     (AX), Y4, Y4
	ADDQ       $32, AX
	DECQ       BX
	JNZ        largest
	VPERM2F128 $1, Y4, Y4, Y5
	VMAXPS     Y5, Y4, Y4
	VPERMILPS  $0x4e, Y4, Y5
	VMAXPS     Y5, Y4, Y4
	VPERMILPS  $0xb1, Y4, Y5
	VMAXPS     Y5, Y4, Y4
	VXORPS     Y5, Y5, Y5

group:
	VMOVUPS (DI), Y0
	VSUBPS  Y4, Y0, Y0
	EXP2
	VMOVUPS Y0, (DI)
	VADDPS  Y0, Y5, Y5
	ADDQ    $32, DI
	DECQ    CX
	JNZ     group
	MOVQ    sums+24(FP), AX
	VMOVUPS Y5, (AX)
	VZEROUPPER
	RET
