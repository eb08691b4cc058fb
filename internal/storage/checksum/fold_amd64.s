#include "textflag.h"

// FOLD carries each 16 bytes of acc forward by the distance that k stands for, and adds next.
#define FOLD(k, next, acc) \
	VPCLMULQDQ $0x00, k, acc, Z4; \
	VPCLMULQDQ $0x11, k, acc, acc; \
	VPTERNLOGQ $0x96, next, Z4, acc

// func foldBlocks(sums *uint32, data *byte, blocks, size int, k *[4]uint64)
TEXT ·foldBlocks(SB), NOSPLIT, $0-40
	MOVQ            sums+0(FP), DI
	MOVQ            data+8(FP), SI
	MOVQ            blocks+16(FP), BX
	MOVQ            size+24(FP), DX
	MOVQ            k+32(FP), AX
	VBROADCASTI32X4 (AX), Z10
	VBROADCASTI32X4 16(AX), Z11
	MOVL            $0xffffffff, AX
	VMOVD           AX, X12

block:
	LEAQ      (SI)(DX*1), CX
	VPXORQ    (SI), Z12, Z0
	VMOVDQU64 64(SI), Z1
	VMOVDQU64 128(SI), Z2
	VMOVDQU64 192(SI), Z3
	JMP       step

fold:
	FOLD(Z10, (SI), Z0)
	FOLD(Z10, 64(SI), Z1)
	FOLD(Z10, 128(SI), Z2)
	FOLD(Z10, 192(SI), Z3)

step:
	ADDQ $256, SI
	CMPQ SI, CX
	JB   fold

	// The 64 bytes that are left have the checksum of the block.
	FOLD(Z11, Z1, Z0)
	FOLD(Z11, Z2, Z0)
	FOLD(Z11, Z3, Z0)
	VEXTRACTI32X4 $1, Z0, X1
	VEXTRACTI32X4 $2, Z0, X2
	VEXTRACTI32X4 $3, Z0, X3
	XORL          AX, AX

#define ADD16(x) \
	VMOVQ   x, R8; \
	VPEXTRQ $1, x, R9; \
	CRC32Q  R8, AX; \
	CRC32Q  R9, AX

	ADD16(X0)
	ADD16(X1)
	ADD16(X2)
	ADD16(X3)
	NOTL AX
	MOVL AX, (DI)
	ADDQ $4, DI
	DECQ BX
	JNZ  block
	VZEROUPPER
	RET
