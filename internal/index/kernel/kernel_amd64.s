#include "textflag.h"

// func prefetch(start unsafe.Pointer, size uintptr)
TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVQ start+0(FP), AX
	MOVQ size+8(FP), BX
	ADDQ AX, BX
	ANDQ $~63, AX

line:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JB         line
	RET

#define CLEAR_LANES \
	VXORPD Y0, Y0, Y0; \
	VXORPD Y1, Y1, Y1; \
	VXORPD Y2, Y2, Y2; \
	VXORPD Y3, Y3, Y3

#define STORE_LANES \
	VMOVUPD Y0, (DI);   \
	VMOVUPD Y1, 32(DI); \
	VMOVUPD Y2, 64(DI); \
	VMOVUPD Y3, 96(DI); \
	VZEROUPPER

#define PRODUCT(offset, sum) \
	VCVTPS2PD   offset(AX), Y4; \
	VCVTPS2PD   offset(BX), Y5; \
	VFMADD231PD Y4, Y5, sum

#define SQUARE(offset, sum) \
	VCVTPS2PD offset(AX), Y4; \
	VCVTPS2PD offset(BX), Y5; \
	VSUBPD    Y5, Y4, Y4;     \
	VMULPD    Y4, Y4, Y4;     \
	VADDPD    Y4, sum, sum

// func dotAVX2(sums *lanes, a, b *float32, groups int)
TEXT ·dotAVX2(SB), NOSPLIT, $0-32
	MOVQ sums+0(FP), DI
	MOVQ a+8(FP), AX
	MOVQ b+16(FP), BX
	MOVQ groups+24(FP), CX
	CLEAR_LANES

group:
	PRODUCT(0, Y0)
	PRODUCT(16, Y1)
	PRODUCT(32, Y2)
	PRODUCT(48, Y3)
	ADDQ $64, AX
	ADDQ $64, BX
	DECQ CX
	JNZ  group
	STORE_LANES
	RET

// func squaredL2AVX2(sums *lanes, a, b *float32, groups int)
TEXT ·squaredL2AVX2(SB), NOSPLIT, $0-32
	MOVQ sums+0(FP), DI
	MOVQ a+8(FP), AX
	MOVQ b+16(FP), BX
	MOVQ groups+24(FP), CX
	CLEAR_LANES

group:
	SQUARE(0, Y0)
	SQUARE(16, Y1)
	SQUARE(32, Y2)
	SQUARE(48, Y3)
	ADDQ $64, AX
	ADDQ $64, BX
	DECQ CX
	JNZ  group
	STORE_LANES
	RET

// The code loops keep DI out, SI code, R8 size, R9 records, R10 stride,
// R11 the next place, R12 the end of the places and R13 the next to prefetch.

// PREFETCH_NEXT asks for the record at R13, if there is one.
#define PREFETCH_NEXT(line, done) \
	CMPQ       R13, R12;        \
	JAE        done;            \
	MOVL       (R13), AX;       \
	ADDQ       $4, R13;         \
	IMULQ      R10, AX;         \
	ADDQ       R9, AX;          \
	LEAQ       (AX)(R10*1), BX; \
	ANDQ       $~63, AX;        \
line:                           \
	PREFETCHT0 (AX);            \
	ADDQ       $64, AX;         \
	CMPQ       AX, BX;          \
	JB         line;            \
done:

// PREFETCH_AHEAD puts the prefetches some 4 KiB ahead of the arithmetic.
#define PREFETCH_AHEAD \
	MOVQ $4096, CX;                      \
ahead:                                   \
	PREFETCH_NEXT(aheadLine, aheadDone); \
	CMPQ R13, R12;                       \
	JAE  record;                         \
	SUBQ R10, CX;                        \
	JG   ahead

// NEXT_RECORD points DX at the next record.
#define NEXT_RECORD \
	PREFETCH_NEXT(nextLine, nextDone); \
	MOVL  (R11), DX;                   \
	IMULQ R10, DX;                     \
	ADDQ  R9, DX

// STORE_SUM adds the four lanes of X0 into the next output, and loops.
#define STORE_SUM \
	VPSHUFD $0x4e, X0, X1; \
	VPADDD  X1, X0, X0;    \
	VPSHUFD $0xb1, X0, X1; \
	VPADDD  X1, X0, X0;    \
	VMOVD   X0, (DI);      \
	ADDQ    $4, DI;        \
	ADDQ    $4, R11;       \
	CMPQ    R11, R12;      \
	JB      record;        \
	VZEROUPPER

// func codeDotsAVX2(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)
//
// VPMADDUBSW wants one side unsigned, so the code's signs move to the record.
TEXT ·codeDotsAVX2(SB), NOSPLIT, $0-56
	MOVQ     out+0(FP), DI
	MOVQ     code+8(FP), SI
	MOVQ     size+16(FP), R8
	MOVQ     records+24(FP), R9
	MOVQ     stride+32(FP), R10
	MOVQ     places+40(FP), R11
	MOVQ     n+48(FP), R12
	LEAQ     (R11)(R12*4), R12
	MOVQ     R11, R13
	VPCMPEQW Y7, Y7, Y7
	VPSRLW   $15, Y7, Y7 // ones
	PREFETCH_AHEAD

record:
	NEXT_RECORD
	VPXOR Y0, Y0, Y0
	XORQ  CX, CX
	TESTQ $16, R8
	JZ    wide

	VMOVDQU    (SI), X1
	VMOVDQU    (DX), X2
	VPSIGNB    X1, X2, X2
	VPABSB     X1, X1
	VPMADDUBSW X2, X1, X1
	VPMADDWD   X7, X1, X0
	MOVQ       $16, CX
	JMP        more

wide:
	VMOVDQU    (SI)(CX*1), Y1
	VMOVDQU    (DX)(CX*1), Y2
	VPSIGNB    Y1, Y2, Y2
	VPABSB     Y1, Y1
	VPMADDUBSW Y2, Y1, Y1
	VPMADDWD   Y7, Y1, Y1
	VPADDD     Y1, Y0, Y0
	ADDQ       $32, CX

more:
	CMPQ         CX, R8
	JB           wide
	VEXTRACTI128 $1, Y0, X1
	VPADDD       X1, X0, X0
	STORE_SUM
	RET

// func codeDotsVNNI(out *int32, code *byte, size int, records *byte, stride int, places *uint32, n int)
//
// VPDPBUSD wants one side unsigned, so each byte of the record gains 128 and
// every sum starts from Z6, which is -128 times the sum of the code.
TEXT ·codeDotsVNNI(SB), NOSPLIT, $0-56
	MOVQ         out+0(FP), DI
	MOVQ         code+8(FP), SI
	MOVQ         size+16(FP), R8
	MOVQ         records+24(FP), R9
	MOVQ         stride+32(FP), R10
	MOVQ         places+40(FP), R11
	MOVQ         n+48(FP), R12
	LEAQ         (R11)(R12*4), R12
	MOVQ         R11, R13
	MOVL         $0x80, AX
	VPBROADCASTB AX, Z7

	// K1 masks the last 1 to 64 bytes, Z5 is that part of the code, and R8
	// becomes the size of the rest.
	MOVQ       R8, CX
	NEGQ       CX
	MOVQ       $-1, AX
	SHRQ       CX, AX
	KMOVQ      AX, K1
	DECQ       R8
	ANDQ       $~63, R8
	VMOVDQU8.Z (SI)(R8*1), K1, Z5

	VPXORD   Z0, Z0, Z0
	VPXORD   Z6, Z6, Z6
	VPDPBUSD Z5, Z7, Z0
	XORQ     CX, CX
	JMP      moreCode

sumCode:
	VPDPBUSD (SI)(CX*1), Z7, Z0
	ADDQ     $64, CX

moreCode:
	CMPQ   CX, R8
	JB     sumCode
	VPSUBD Z0, Z6, Z6
	PREFETCH_AHEAD

record:
	NEXT_RECORD
	VMOVDQA32  Z6, Z0
	VMOVDQU8.Z (DX)(R8*1), K1, Z1
	VPXORD     Z7, Z1, Z1
	VPDPBUSD   Z5, Z1, Z0
	XORQ       CX, CX
	JMP        more

wide:
	VPXORD   (DX)(CX*1), Z7, Z1
	VPDPBUSD (SI)(CX*1), Z1, Z0
	ADDQ     $64, CX

more:
	CMPQ          CX, R8
	JB            wide
	VEXTRACTI64X4 $1, Z0, Y1
	VPADDD        Y1, Y0, Y0
	VEXTRACTI128  $1, Y0, X1
	VPADDD        X1, X0, X0
	STORE_SUM
	RET
