// Command omnigraph creates, loads, queries, branches and serves graphs.
// Run `omnigraph help`, or see docs/cli.md.
package main

import (
	"os"

	"github.com/omnigraph-go/omnigraph/internal/cli"
)

func main() { os.Exit(cli.Main()) }
