// Package fuzz holds a native fuzz target for every parser in this module.
// `go test` runs their seeds, and `make fuzz` runs each for minutes.
package fuzz
