//go:build !linux

package vfs

// WriteBack does nothing: only Linux takes the hint.
func WriteBack(File) {}
