package cli

import (
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/cli/outfile"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

func rejectsFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().Func("rejects", "load the good rows, and write the others to this `FILE` as JSON lines, with their reasons", func(name string) error {
		if *path = name; name == stdinPath {
			return errors.New("it takes the name of a file")
		}
		return notEmpty(name)
	})
}

// withRejects runs a load that sets its bad rows aside in a file, if path names one.
// The file is created first, and replaces an earlier one only if the load succeeds.
func withRejects(path string, data *dataFiles, req api.LoadRequest, load func(api.LoadRequest) (api.LoadOutput, error)) (out api.LoadOutput, _ error) {
	if path == "" {
		return load(req)
	}
	if err := data.checkNotInput("--rejects", path); err != nil {
		return out, err
	}
	loaded := false
	err := outfile.Write(path, func(file io.Writer) (err error) {
		// Each is written at once, so that a full disk fails the load before its commit.
		write := func(r api.Reject) error {
			_, err := file.Write(api.Marshal(r, false))
			return err
		}
		req.Rejects, req.OnReject = true, write
		if out, err = load(req); err != nil {
			return err
		}
		loaded = true
		for _, r := range out.Rejects { // from a server
			if err := write(r); err != nil {
				return err
			}
		}
		out.Rejects = nil
		return nil
	})
	if err != nil && loaded && !req.DryRun {
		return out, api.Errorf(api.Internal, "the good rows were loaded, but the list of the %d others was lost: %v", out.Rejected, err)
	}
	return out, err
}

// checkNotInput refuses to write over one of the inputs.
func (d *dataFiles) checkNotInput(flag, path string) error {
	target, err := os.Stat(path)
	for _, input := range d.inputs {
		if info, failed := os.Stat(input.name); err == nil && failed == nil && os.SameFile(target, info) {
			return usagef("%s %s would replace one of the files to be read: give another name, or move that file out of the folder", flag, path)
		}
	}
	return nil
}

func (a *app) printRejected(n int64, path string) {
	if n > 0 {
		a.printf("rejected %s: see %s\n", counted(n, "row"), path)
	}
}
