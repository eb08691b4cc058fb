//go:build !amd64 && !arm64

package kernel

import "unsafe"

const best = portable

func (level) dotLanes(*lanes, []float32, []float32) int       { return 0 }
func (level) squaredL2Lanes(*lanes, []float32, []float32) int { return 0 }

func (level) codeDotsAssembly(*int32, *byte, int, *byte, int, *uint32, int) {}

func prefetch(unsafe.Pointer, uintptr) {}
