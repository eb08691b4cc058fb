package vfs

import (
	"errors"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Watch returns a function which is true only while no name in the folders has
// been made, moved or removed since Watch was called, by any process. It may turn
// false with no cause. A folder may be missing if the one above it comes earlier
// in the list. Watch returns nil where it cannot promise this.
func (OS) Watch(dirs []string) (unchanged func() bool) {
	w := theWatcher()
	if w == nil {
		return nil
	}
	epoch, ok := w.watch(dirs)
	if !ok {
		return nil
	}
	// The queue is looked at first: whoever empties it has moved the epoch already.
	return func() bool { return w.idle() && w.epoch.Load() == epoch }
}

// watcher is an inotify queue whose events are never parsed. The kernel queues one
// before the call that caused it returns, so an empty queue is proof at any moment.
type watcher struct {
	fd    int
	epoch atomic.Uint64 // moves before events are dropped

	mu      sync.Mutex
	watches map[int]bool // whether each is on a local disk
}

// A user has only so many queues and watches, so a process takes one and few.
const maxWatches = 512

var theWatcher = sync.OnceValue(func() *watcher {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil
	}
	return &watcher{fd: fd, watches: map[int]bool{}}
})

func (w *watcher) idle() bool {
	var queued int32
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(w.fd), unix.TIOCINQ, uintptr(unsafe.Pointer(&queued)))
	return errno == 0 && queued == 0
}

func (w *watcher) watch(dirs []string) (epoch uint64, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.watches) > maxWatches {
		w.epoch.Add(1)
		for id := range w.watches {
			_, _ = unix.InotifyRmWatch(w.fd, uint32(id)) // that of a removed folder is gone already
		}
		clear(w.watches)
	}
	if !w.idle() {
		w.epoch.Add(1)
		var events [16 << 10]byte
		_, _ = unix.Read(w.fd, events[:]) // what is left fails the next look, and is read then
	}
	for i, dir := range dirs {
		const changes = unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_CLOSE_WRITE | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
		id, err := unix.InotifyAddWatch(w.fd, dir, changes|unix.IN_ONLYDIR)
		if i > 0 && errors.Is(err, unix.ENOENT) {
			continue
		} else if err != nil {
			return 0, false
		}
		if _, known := w.watches[id]; !known {
			w.watches[id] = onLocalDisk(dir)
		}
		if !w.watches[id] {
			return 0, false
		}
	}
	return w.epoch.Load(), true
}

// onLocalDisk reports whether every change to a folder passes through this kernel,
// which is not so on NFS, FUSE or a folder shared with a virtual machine's host.
func onLocalDisk(dir string) bool {
	const zfs = 0x2fc12fc1
	var st unix.Statfs_t
	if unix.Statfs(dir, &st) != nil {
		return false
	}
	switch uint32(st.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC, zfs:
		return true
	}
	return false
}
