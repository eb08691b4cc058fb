#include "textflag.h"

// Instructions that Go's assembler lacks, by register number, result first.
#define FCVTL(d, n)     WORD $(0x0e617800 | (n)<<5 | (d))             // d.2D = low half of n.4S
#define FCVTL2(d, n)    WORD $(0x4e617800 | (n)<<5 | (d))             // d.2D = high half of n.4S
#define FADD2D(d, n, m) WORD $(0x4e60d400 | (m)<<16 | (n)<<5 | (d))
#define FSUB2D(d, n, m) WORD $(0x4ee0d400 | (m)<<16 | (n)<<5 | (d))
#define FMUL2D(d, n, m) WORD $(0x6e60dc00 | (m)<<16 | (n)<<5 | (d))
#define FMLA2D(d, n, m) WORD $(0x4e60cc00 | (m)<<16 | (n)<<5 | (d))
#define SMULL8(d, n, m) WORD $(0x0e20c000 | (m)<<16 | (n)<<5 | (d))   // d.8H = low bytes of n × m
#define SMLAL2(d, n, m) WORD $(0x4e208000 | (m)<<16 | (n)<<5 | (d))   // d.8H += high bytes of n × m
#define SADALP(d, n)    WORD $(0x4e606800 | (n)<<5 | (d))             // d.4S += pairs of n.8H

// func prefetch(start unsafe.Pointer, size uintptr)
TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVD start+0(FP), R0
	MOVD size+8(FP), R1
	ADD  R0, R1
	AND  $~63, R0

line:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	CMP  R1, R0
	BLO  line
	RET

#define CLEAR_LANES \
	VEOR V0.B16, V0.B16, V0.B16; \
	VEOR V1.B16, V1.B16, V1.B16; \
	VEOR V2.B16, V2.B16, V2.B16; \
	VEOR V3.B16, V3.B16, V3.B16; \
	VEOR V4.B16, V4.B16, V4.B16; \
	VEOR V5.B16, V5.B16, V5.B16; \
	VEOR V6.B16, V6.B16, V6.B16; \
	VEOR V7.B16, V7.B16, V7.B16

#define LOAD_GROUP \
	VLD1.P 64(R1), [V16.S4, V17.S4, V18.S4, V19.S4]; \
	VLD1.P 64(R2), [V20.S4, V21.S4, V22.S4, V23.S4]

#define STORE_LANES \
	VST1.P [V0.D2, V1.D2, V2.D2, V3.D2], 64(R0); \
	VST1   [V4.D2, V5.D2, V6.D2, V7.D2], (R0)

#define WIDEN(a, b) FCVTL(24, a); FCVTL(25, b); FCVTL2(26, a); FCVTL2(27, b)

#define PRODUCT(a, b, low, high) WIDEN(a, b); FMLA2D(low, 24, 25); FMLA2D(high, 26, 27)

#define SQUARE(a, b, low, high) \
	WIDEN(a, b);                              \
	FSUB2D(24, 24, 25); FSUB2D(26, 26, 27);   \
	FMUL2D(24, 24, 24); FMUL2D(26, 26, 26);   \
	FADD2D(low, low, 24); FADD2D(high, high, 26)

// func dotNEON(sums *lanes, a, b *float32, groups int)
TEXT ·dotNEON(SB), NOSPLIT, $0-32
	MOVD sums+0(FP), R0
	MOVD a+8(FP), R1
	MOVD b+16(FP), R2
	MOVD groups+24(FP), R3
	CLEAR_LANES

group:
	LOAD_GROUP
	PRODUCT(16, 20, 0, 1)
	PRODUCT(17, 21, 2, 3)
	PRODUCT(18, 22, 4, 5)
	PRODUCT(19, 23, 6, 7)
	SUBS $1, R3
	BNE  group
	STORE_LANES
	RET

// func squaredL2NEON(sums *lanes, a, b *float32, groups int)
TEXT ·squaredL2NEON(SB), NOSPLIT, $0-32
	MOVD sums+0(FP), R0
	MOVD a+8(FP), R1
	MOVD b+16(FP), R2
	MOVD groups+24(FP), R3
	CLEAR_LANES

group:
	LOAD_GROUP
	SQUARE(16, 20, 0, 1)
	SQUARE(17, 21, 2, 3)
	SQUARE(18, 22, 4, 5)
	SQUARE(19, 23, 6, 7)
	SUBS $1, R3
	BNE  group
	STORE_LANES
	RET

// PREFETCH_NEXT asks for the record whose place is at R7, if that is before R6.
#define PREFETCH_NEXT(line, done) \
	CMP     R6, R7;          \
	BHS     done;            \
	MOVWU.P 4(R7), R8;       \
	MADD    R4, R3, R8, R8;  \
	ADD     R4, R8, R9;      \
	AND     $~63, R8;        \
line:                        \
	PRFM    (R8), PLDL1KEEP; \
	ADD     $64, R8;         \
	CMP     R9, R8;          \
	BLO     line;            \
done:

// func codeDotsNEON(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)
//
// Two products of bytes within ±127 fit in 16 bits.
TEXT ·codeDotsNEON(SB), NOSPLIT, $0-56
	MOVD out+0(FP), R0
	MOVD code+8(FP), R1
	MOVD size+16(FP), R2
	MOVD records+24(FP), R3
	MOVD stride+32(FP), R4
	MOVD places+40(FP), R5
	MOVD n+48(FP), R6
	ADD  R6<<2, R5, R6
	MOVD R5, R7
	MOVD $4096, R10 // how far the prefetches run ahead of the arithmetic

ahead:
	PREFETCH_NEXT(aheadLine, aheadDone)
	SUBS R4, R10
	BGT  ahead

record:
	PREFETCH_NEXT(nextLine, nextDone)
	MOVWU.P 4(R5), R8
	MADD    R4, R3, R8, R8
	MOVD    R1, R9
	VEOR    V0.B16, V0.B16, V0.B16
	VEOR    V1.B16, V1.B16, V1.B16
	TBZ     $4, R2, pairs
	VLD1.P  16(R8), [V2.B16]
	VLD1.P  16(R9), [V4.B16]
	SMULL8(6, 2, 4)
	SMLAL2(6, 2, 4)
	SADALP(0, 6)

pairs:
	LSR $5, R2, R10
	CBZ R10, sum

pair:
	VLD1.P 32(R8), [V2.B16, V3.B16]
	VLD1.P 32(R9), [V4.B16, V5.B16]
	SMULL8(6, 2, 4)
	SMULL8(7, 3, 5)
	SMLAL2(6, 2, 4)
	SMLAL2(7, 3, 5)
	SADALP(0, 6)
	SADALP(1, 7)
	SUBS   $1, R10
	BNE    pair

sum:
	VADD   V1.S4, V0.S4, V0.S4
	VADDV  V0.S4, V0
	VMOV   V0.S[0], R8
	MOVW.P R8, 4(R0)
	CMP    R6, R5
	BLO    record
	RET
