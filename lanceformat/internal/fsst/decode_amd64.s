#include "textflag.h"

// EXPAND decodes the code at k places after AX, which is not an escape. It writes 8 bytes
// and keeps at most 8, so dst has room if it has 8 bytes for every code.
#define EXPAND(k) \
	MOVBLZX k(SI)(AX*1), CX; \
	MOVL    BX, (4*k)(R10)(AX*4); \
	MOVQ    (R8)(CX*8), DX; \
	MOVBLZX (R9)(CX*1), CX; \
	MOVQ    DX, (DI)(BX*1); \
	ADDQ    CX, BX

// func decodeGroups(symbols *[256]uint64, lengths *[256]uint8, dst, codes []byte, starts []int32) (done, n int)
//
// AX counts codes and BX bytes. It goes on while 9 codes are left: a group of 8, and
// the byte after an escape that is the last of them.
TEXT ·decodeGroups(SB), NOSPLIT, $0-104
	MOVQ    symbols+0(FP), R8
	MOVQ    lengths+8(FP), R9
	MOVQ    dst_base+16(FP), DI
	MOVQ    codes_base+40(FP), SI
	MOVQ    codes_len+48(FP), R11
	MOVQ    starts_base+64(FP), R10
	SUBQ    $9, R11
	XORL    AX, AX
	XORL    BX, BX
	PCMPEQB X1, X1 // the escape, in every byte

group:
	CMPQ     AX, R11
	JGT      end
	MOVQ     (SI)(AX*1), X0
	PCMPEQB  X1, X0
	PMOVMSKB X0, CX
	TESTL    CX, CX
	JNZ      single
	EXPAND(0)
	EXPAND(1)
	EXPAND(2)
	EXPAND(3)
	EXPAND(4)
	EXPAND(5)
	EXPAND(6)
	EXPAND(7)
	ADDQ     $8, AX
	JMP      group

single:
	CMPB (SI)(AX*1), $255
	JEQ  escape
	EXPAND(0)
	INCQ AX
	JMP  single

escape:
	MOVL    BX, (R10)(AX*4)
	MOVL    BX, 4(R10)(AX*4)
	MOVBLZX 1(SI)(AX*1), CX
	MOVB    CX, (DI)(BX*1)
	INCQ    BX
	ADDQ    $2, AX
	JMP     group

end:
	MOVQ AX, done+88(FP)
	MOVQ BX, n+96(FP)
	RET
