package cli

import (
	"context"
	"io"
)

// await returns what a read of some stream gives, unless the run is interrupted
// first. The read then goes on unheeded, as nothing can stop it.
func await[T any](interrupted <-chan struct{}, read func() (T, error)) (none T, _ error) {
	var (
		value T
		err   error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		value, err = read()
	}()
	select {
	case <-interrupted:
		return none, context.Canceled
	case <-done:
		return value, err
	}
}

// stoppable ends the printing of rows that have all been read already.
type stoppable struct {
	w           io.Writer
	interrupted <-chan struct{}
}

func (s stoppable) Write(p []byte) (int, error) {
	select {
	case <-s.interrupted:
		return 0, context.Canceled
	default:
		return s.w.Write(p)
	}
}
