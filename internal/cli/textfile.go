package cli

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// maxText bounds a schema, query or parameter file, which is read whole.
const maxText = 64 << 20

const (
	stdinPath = "-"
	stdinName = "<stdin>"
)

func encodingFlag(cmd *cobra.Command, p *string) {
	cmd.Flags().StringVar(p, "encoding", "", "the `NAME` of the files' encoding, such as windows-1252, if it is not Unicode")
}

// readText returns a file, or standard input, as UTF-8 with plain line ends.
func (a *app) readText(path, encoding string) (string, error) {
	data, err := a.readBytes(path)
	if err != nil {
		return "", err
	}
	return decodeText(path, data, encoding)
}

func (a *app) readBytes(path string) ([]byte, error) {
	r := a.streams.In
	if path != stdinPath {
		f, err := os.Open(path)
		if err != nil {
			return nil, unreadable(path, err)
		}
		defer func() { _ = f.Close() }()
		r = f
	}
	data, err := await(a.interrupted, func() ([]byte, error) { return io.ReadAll(io.LimitReader(r, maxText+1)) })
	if errors.Is(err, context.Canceled) {
		return nil, err
	} else if err != nil {
		return nil, unreadable(path, err)
	}
	if len(data) > maxText {
		return nil, api.Errorf(api.Invalid, "%s is longer than the %d MiB that a schema, query or parameter file may be", nameOf(path), maxText>>20)
	}
	return data, nil
}

func decodeText(path string, data []byte, encoding string) (string, error) {
	text, err := textenc.Decode(data, encoding)
	if err != nil {
		return "", api.Errorf(api.Invalid, "%s: %v", nameOf(path), err)
	}
	return text, nil
}

// nameOf is what errors call an input.
func nameOf(path string) string {
	if path == stdinPath {
		return stdinName
	}
	return path
}

func unreadable(path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return api.Errorf(api.Invalid, "cannot read %s: %v", nameOf(path), err)
}
