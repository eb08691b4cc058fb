// Package lancepb holds the protobuf messages of Lance files and datasets.
//
// Field numbers are Lance's. Only the fields that this module reads or writes
// are declared; the others travel as unknown fields. Page encodings are in the
// subpackages layoutpb (format 2.1 and later) and arraypb (format 2.0).
//
// The protobuf packages are named omnigraph.lance, so that a program may also
// link Lance's own messages: the protobuf runtime refuses two of one name.
package lancepb

//go:generate go run ./generate
