package cli

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/cli/render"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// entityVerb completes a verb whose arguments are [node|edge] TYPE ID and then more.
func (a *app) entityVerb(cmd *cobra.Command, more []string, run func(service api.Service, req api.EntityRequest, rest []string) error) *cobra.Command {
	var req api.EntityRequest
	names := append([]string{"TYPE", "ID"}, more...)
	withoutKind := func(args []string) []string {
		if len(args) > len(names) && (args[0] == "node" || args[0] == "edge") {
			return append([]string{args[0] + ":" + args[1]}, args[2:]...)
		}
		return args
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error { return exactly(names...)(cmd, withoutKind(args)) }
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, begun string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return a.completeTypes(cmd, args, begun)
	}
	a.atFlags(cmd, &req.At)
	return a.serviceVerb(cmd, reads, func(service api.Service, args []string) error {
		args = withoutKind(args)
		req.Type, req.ID = args[0], args[1]
		return run(service, req, args[2:])
	})
}

func (a *app) entityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get [node|edge] TYPE ID",
		Short:   "Print one node or edge, as the record that load takes",
		Example: "  omnigraph entity get --store parts.omni Part bolt\n  omnigraph entity get --store parts.omni Part bolt --version 3",
	}
	return family("entity", "Read one node or edge, now or in the past", a.entityVerb(cmd, nil, func(service api.Service, req api.EntityRequest, _ []string) error {
		out, err := service.Entity(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.answer(out, func() { a.printVerbatim(string(api.Marshal(out.Entity, false))) })
	}))
}

func (a *app) blobCommand() *cobra.Command {
	return family("blob", "Read Blob properties", a.blobGetCommand(), a.blobStatCommand())
}

func (a *app) blobGetCommand() *cobra.Command {
	var (
		req api.BlobRequest
		out string
	)
	cmd := &cobra.Command{
		Use:   "get [node|edge] TYPE ID PROPERTY",
		Short: "Write a blob's bytes, or a range of them",
		Example: `  omnigraph blob get --store parts.omni Part bolt drawing --out bolt.pdf
  omnigraph blob get --store parts.omni Part bolt drawing --offset 1024 --length 512 | xxd`,
	}
	cmd.Flags().Int64Var(&req.Offset, "offset", 0, "start at byte `N`")
	cmd.Flags().Int64Var(&req.Length, "length", 0, "write at most `N` bytes")
	cmd.Flags().StringVar(&out, "out", "", "the `FILE` to write, or - for standard output even if that is a terminal")
	return a.entityVerb(cmd, []string{"PROPERTY"}, func(service api.Service, entity api.EntityRequest, rest []string) error {
		req.EntityRequest, req.Property = entity, rest[0]
		read := func(w io.Writer) error { return service.ReadBlob(cmd.Context(), w, req) }
		switch {
		case req.Offset < 0 || req.Length <= 0 && cmd.Flags().Changed("length"):
			return usagef("--offset must not be negative, and --length must be above zero")
		case out == "" && terminalOf(a.streams.Out) != nil:
			return usagef("a blob's bytes could upset the terminal: give --out FILE, or --out - to print them anyway")
		case out == "" || out == stdinPath:
			return read(a.out)
		}
		return outfile.Write(out, read)
	})
}

func (a *app) blobStatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stat [node|edge] TYPE ID PROPERTY",
		Short:   "Say whether a blob is managed, external or null, and its size",
		Example: "  omnigraph blob stat --store parts.omni Part bolt drawing",
	}
	return a.entityVerb(cmd, []string{"PROPERTY"}, func(service api.Service, entity api.EntityRequest, rest []string) error {
		out, err := service.StatBlob(cmd.Context(), api.BlobRequest{EntityRequest: entity, Property: rest[0]})
		if err != nil {
			return err
		}
		return a.answer(out, func() {
			a.printf("kind: %s\n", out.Kind)
			if out.Size != nil {
				a.printf("size: %d\n", *out.Size)
			}
			if out.URI != "" {
				a.printf("uri: %s\n", render.Escape(out.URI))
			}
		})
	})
}
