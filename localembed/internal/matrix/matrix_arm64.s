#include "textflag.h"

// Instructions on four float32 that Go's assembler lacks, by register number, result first.
#define FADD4(d, n, m) WORD $(0x4e20d400 | (m)<<16 | (n)<<5 | (d))
#define FSUB4(d, n, m) WORD $(0x4ea0d400 | (m)<<16 | (n)<<5 | (d))
#define FMUL4(d, n, m) WORD $(0x6e20dc00 | (m)<<16 | (n)<<5 | (d))
#define FDIV4(d, n, m) WORD $(0x6e20fc00 | (m)<<16 | (n)<<5 | (d))
#define FMAX4(d, n, m) WORD $(0x4e20f400 | (m)<<16 | (n)<<5 | (d))
#define FABS4(d, n)    WORD $(0x4ea0f800 | (n)<<5 | (d))
#define FMAXV4(d, n)   WORD $(0x6e30f800 | (n)<<5 | (d))             // the first of d = the largest of n

// The product loop keeps a row of the result in each four registers.

#define START(a, b, c, d) VLD1 (R5), [a.S4, b.S4, c.S4, d.S4]

#define STEP(from, x, a, b, c, d) \
	VLD1R.P 4(from), [x.S4];    \
	VFMLA   V24.S4, x.S4, a.S4; \
	VFMLA   V25.S4, x.S4, b.S4; \
	VFMLA   V26.S4, x.S4, c.S4; \
	VFMLA   V27.S4, x.S4, d.S4

#define STORE(a, b, c, d) \
	VST1 [a.S4, b.S4, c.S4, d.S4], (R0); \
	ADD  R1<<2, R0

// func quarterAssembly(out *float32, outStride int, a *float32, aStride int, panel, bias *float32, depth int)
TEXT ·quarterAssembly(SB), NOSPLIT, $0-56
	MOVD out+0(FP), R0
	MOVD outStride+8(FP), R1
	MOVD a+16(FP), R7
	MOVD aStride+24(FP), R3
	MOVD panel+32(FP), R4
	MOVD bias+40(FP), R5
	MOVD depth+48(FP), R6
	ADD  R3<<2, R7, R8
	ADD  R3<<2, R8, R9
	ADD  R3<<2, R9, R10
	ADD  R3<<2, R10, R11
	ADD  R3<<2, R11, R12
	START(V0, V1, V2, V3)
	START(V4, V5, V6, V7)
	START(V8, V9, V10, V11)
	START(V12, V13, V14, V15)
	START(V16, V17, V18, V19)
	START(V20, V21, V22, V23)

step:
	VLD1.P 64(R4), [V24.S4, V25.S4, V26.S4, V27.S4]
	STEP(R7, V28, V0, V1, V2, V3)
	STEP(R8, V29, V4, V5, V6, V7)
	STEP(R9, V30, V8, V9, V10, V11)
	STEP(R10, V31, V12, V13, V14, V15)
	STEP(R11, V28, V16, V17, V18, V19)
	STEP(R12, V29, V20, V21, V22, V23)
	SUBS   $1, R6
	BNE    step

	STORE(V0, V1, V2, V3)
	STORE(V4, V5, V6, V7)
	STORE(V8, V9, V10, V11)
	STORE(V12, V13, V14, V15)
	STORE(V16, V17, V18, V19)
	STORE(V20, V21, V22, V23)
	RET

// LOAD_CONSTANTS fills V16 to V31, each with one of the constants at R2.
#define LOAD_CONSTANTS \
	VLD4R.P 16(R2), [V16.S4, V17.S4, V18.S4, V19.S4]; \
	VLD4R.P 16(R2), [V20.S4, V21.S4, V22.S4, V23.S4]; \
	VLD4R.P 16(R2), [V24.S4, V25.S4, V26.S4, V27.S4]; \
	VLD4R.P 16(R2), [V28.S4, V29.S4, V30.S4, V31.S4]

// HORNER is one step of a polynomial: next = sum·x + constant.
#define HORNER(constant, x, sum, next) \
	VMOV  constant.B16, next.B16; \
	VFMLA x.S4, sum.S4, next.S4

// EXP2 replaces V0 with 2 to its power, and uses V1 to V3.
#define EXP2 \
	FMAX4(0, 0, 16);          \
	FADD4(1, 0, 17);          \
	FSUB4(2, 1, 17);          \
	FSUB4(0, 0, 2);           \
	VSHL $23, V1.S4, V1.S4;   \
	HORNER(V19, V0, V18, V2); \
	HORNER(V20, V0, V2, V3);  \
	HORNER(V21, V0, V3, V2);  \
	HORNER(V22, V0, V2, V3);  \
	HORNER(V23, V0, V3, V2);  \
	HORNER(V24, V0, V2, V3);  \
	FMUL4(0, 3, 1)

// func geluAssembly(row *float32, groups int, constants *float32)
TEXT ·geluAssembly(SB), NOSPLIT, $0-24
	MOVD row+0(FP), R0
	MOVD groups+8(FP), R1
	MOVD constants+16(FP), R2
	LOAD_CONSTANTS
	LSL  $1, R1
	VEOR V9.B16, V9.B16, V9.B16

half:
	VLD1   (R0), [V4.S4]
	FABS4(5, 4)              // size
	HORNER(V24, V5, V26, V6)
	FDIV4(6, 24, 6)          // t
	HORNER(V28, V6, V27, V7)
	HORNER(V29, V6, V7, V8)
	HORNER(V30, V6, V8, V7)
	HORNER(V31, V6, V7, V8)
	FMUL4(7, 8, 6)
	FMUL4(0, 4, 4)
	FMUL4(0, 0, 25)
	EXP2
	FMUL4(7, 7, 0)           // tail
	FMAX4(4, 4, 9)
	VFMLS  V5.S4, V7.S4, V4.S4
	VST1.P [V4.S4], 16(R0)
	SUBS   $1, R1
	BNE    half
	RET

#define POWERS(sums) \
	VLD1   (R0), [V0.S4];   \
	FSUB4(0, 0, 4);         \
	EXP2;                   \
	VST1.P [V0.S4], 16(R0); \
	FADD4(sums, sums, 0)

// func powersAssembly(row *float32, groups int, constants *float32, sums *[8]float32)
TEXT ·powersAssembly(SB), NOSPLIT, $0-32
	MOVD row+0(FP), R0
	MOVD groups+8(FP), R1
	MOVD constants+16(FP), R2
	LOAD_CONSTANTS
	MOVD R0, R3
	MOVD R1, R4
	VLD1 (R3), [V4.S4]

largest:
	VLD1.P 32(R3), [V0.S4, V1.S4]
	FMAX4(0, 0, 1)
	FMAX4(4, 4, 0)
	SUBS   $1, R4
	BNE    largest
	FMAXV4(4, 4)
	VDUP   V4.S[0], V4.S4
	VEOR   V5.B16, V5.B16, V5.B16
	VEOR   V6.B16, V6.B16, V6.B16

group:
	POWERS(5)
	POWERS(6)
	SUBS $1, R1
	BNE  group
	MOVD sums+24(FP), R0
	VST1 [V5.S4, V6.S4], (R0)
	RET
