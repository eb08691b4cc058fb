package blockfile

import (
	"runtime"
	"runtime/debug"
	"sync"
	"unsafe"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// If a mapped file is cut short, or its disk fails, touching the lost pages raises
// a signal that ends the process. A goroutine can ask for a panic instead, and this
// file turns that panic into an error.

// mappings has the name of the file behind each mapping, by its range of addresses.
var mappings sync.Map

type addresses struct{ from, to uintptr }

// register records a mapping, and returns what releases it.
func register(name string, data []byte, release func()) func() {
	from := uintptr(unsafe.Pointer(unsafe.SliceData(data)))
	at := addresses{from, from + uintptr(len(data))}
	mappings.Store(at, name)
	return func() {
		mappings.Delete(at)
		release()
	}
}

func cutShort(name string) error {
	return fault.New(fault.Damaged, "%s was cut short, or could not be read, while it was open; run `omnigraph index build`", name)
}

// Fault returns the error for a panic that a lost page of a mapped file has caused,
// and nil for any other. The goroutine must have called [debug.SetPanicOnFault].
func Fault(panicked any) (err error) {
	if signal, ok := panicked.(interface{ Addr() uintptr }); ok {
		for at, name := range mappings.Range {
			if at := at.(addresses); at.from <= signal.Addr() && signal.Addr() < at.to {
				return cutShort(name.(string))
			}
		}
	}
	return nil
}

// Guard calls use, which reads mapped files on this goroutine, and fails if one has lost pages that it touches.
func Guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if panicked := recover(); panicked != nil {
			if err = Fault(panicked); err == nil {
				panic(panicked)
			}
		}
	}()
	return use()
}

// Intact fails if the file is mapped and has been cut short since it was opened.
// The page in which a cut falls raises no signal, and reads as zeros from there on.
func (f *File) Intact() error {
	if !f.mapped {
		return nil
	}
	defer runtime.KeepAlive(f)
	return Guard(func() error {
		if [4]byte(f.data[len(f.data)-4:]) != f.ending {
			return cutShort(f.name)
		}
		return nil
	})
}
