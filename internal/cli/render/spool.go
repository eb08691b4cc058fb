package render

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

const spoolMemory = 8 << 20

// spool holds rows until what must be printed before them is known: in memory
// while they are few, and then in a temporary file.
type spool struct {
	memory bytes.Buffer
	file   *os.File
}

func (s *spool) Write(p []byte) (_ int, err error) {
	if s.file == nil && s.memory.Len()+len(p) <= spoolMemory {
		return s.memory.Write(p)
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "omnigraph-rows-"); err != nil {
			return 0, fmt.Errorf("hold the rows until they are counted (--format csv and json need no room): %w", err)
		}
		// Where an open file can be removed, no kill or closed pipe leaves it behind.
		_ = os.Remove(s.file.Name())
	}
	return s.file.Write(p)
}

// reader returns all that was written.
func (s *spool) reader() io.Reader {
	if s.file == nil {
		return &s.memory
	}
	return io.MultiReader(&s.memory, io.NewSectionReader(s.file, 0, 1<<62))
}

func (s *spool) discard() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
