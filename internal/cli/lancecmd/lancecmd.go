// Package lancecmd is the command "omnigraph lance", which reads, searches and indexes
// any Lance dataset, and reads any Lance file. It knows nothing of graphs.
package lancecmd

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/fragments"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/lanceformat"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Opener returns the store whose root is at a URI or a path, as [objstore.Open] does.
type Opener = func(ctx context.Context, uri string) (objstore.Store, error)

// New returns the command, with its subcommands.
func New(open Opener) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lance",
		Short: "Read, search and index any Lance dataset",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newCat(open), newSearch(open), newIndex(open), newInspect(open))
	return cmd
}

// target is the flags that choose a version.
type target struct {
	open    Opener
	options fragments.OpenOptions
}

func newTarget(cmd *cobra.Command, open Opener) *target {
	t := &target{open: open, options: fragments.OpenOptions{OpenBase: open}}
	cmd.Flags().Uint64Var(&t.options.Version, "version", 0, "read version `N` instead of the newest")
	cmd.Flags().StringVar(&t.options.Branch, "branch", "", "read this branch instead of main")
	cmd.Flags().StringVar(&t.options.Tag, "tag", "", "read the version with this tag")
	cmd.MarkFlagsMutuallyExclusive("tag", "version")
	cmd.MarkFlagsMutuallyExclusive("tag", "branch")
	return t
}

// newBranchTarget is for a command that writes, and so works on the newest version.
func newBranchTarget(cmd *cobra.Command, open Opener) *target {
	t := &target{open: open, options: fragments.OpenOptions{OpenBase: open}}
	cmd.Flags().StringVar(&t.options.Branch, "branch", "", "write to this branch instead of main")
	return t
}

// visit opens what is at a URI, and calls one of two functions with it. With no second one, a file is refused.
func (t *target) visit(cmd *cobra.Command, uri string, whole func(*fragments.Dataset) error, file func(*lanceformat.Reader) error) (err error) {
	defer func() { err = withKind(err) }()
	ctx := cmd.Context()
	if cmd.Flags().Changed("version") && t.options.Version == 0 {
		return fault.New(fault.Invalid, "--version 0 names no version: they start at 1")
	}
	object := t.openFile(ctx, uri)
	if object == nil {
		store, err := t.open(ctx, uri)
		if err != nil {
			return err
		}
		d, err := fragments.Open(ctx, store, "", &t.options)
		if err != nil {
			return notFound(err)
		}
		return whole(d)
	}
	defer object.Close()
	if file == nil {
		return fault.New(fault.Invalid, "%s is a single file: name a dataset's folder", uri)
	}
	for _, name := range []string{"version", "branch", "tag", "row-id", "lineage", "blobs", "json-text", "where", "offset"} {
		if cmd.Flags().Changed(name) {
			return fault.New(fault.Invalid, "--%s needs a dataset, and %s is a single file: name the dataset's folder", name, uri)
		}
	}
	r, err := lanceformat.Open(ctx, object)
	if err != nil {
		return err
	}
	return file(r)
}

func notFound(err error) error {
	if errors.Is(err, fragments.ErrNotExist) {
		return fault.Mark(fault.NotFound, err)
	}
	return err
}

// withKind gives an error the kind, and so the exit code, that it would have in a graph.
func withKind(err error) error {
	switch _, lost := errors.AsType[*fragments.ConflictError](err); {
	case lost:
		return fault.Mark(fault.Conflict, err)
	case errors.Is(err, lanceformat.ErrCorrupt):
		return fault.Mark(fault.Damaged, err)
	case errors.Is(err, errors.ErrUnsupported):
		return fault.Mark(fault.Unsupported, err)
	}
	return err
}

// openFile returns nil unless uri names one object. Opening it as a dataset then says what is wrong.
func (t *target) openFile(ctx context.Context, uri string) objstore.Object {
	cut := strings.LastIndexAny(uri, `/\`) + 1
	folder, name := uri[:cut], uri[cut:]
	if folder == "" {
		folder = "."
	}
	store, err := t.open(ctx, folder)
	if err != nil {
		return nil
	}
	object, err := store.Open(ctx, name, -1)
	if err != nil {
		return nil
	}
	return object
}
