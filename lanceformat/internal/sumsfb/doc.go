// Package sumsfb holds the FlatBuffers table in which a Lance file keeps its
// checksums. Generating it again takes flatc, the FlatBuffers compiler.
package sumsfb

//go:generate flatc --go -o .. checksums.fbs
//go:generate gofmt -w Checksums.go

// Identifier is the table's file identifier.
const Identifier = "OGCS"
