package storetest

import (
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/omnigraph-go/omnigraph/internal/storage/vfs"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// Disk is a file system in memory that knows what has been synced. The real
// local store runs on it.
type Disk struct {
	// IgnoreFileSyncs and IgnoreDirSyncs make those syncs do nothing, to show
	// that a test notices a missing one. Set them while the disk is idle.
	IgnoreFileSyncs, IgnoreDirSyncs bool

	path string // of the store
	mu   sync.Mutex
	root *node
}

// node is a file or a folder.
type node struct {
	id      uint64
	modTime time.Time

	data   []byte // only ever appended to
	synced int    // how much of data is durable

	entries map[string]*node // nil in a file
	durable map[string]*node // entries as of the last sync
	pending []change         // since then
}

// change is one atomic change to a folder: remove a name, add one, or both.
type change struct {
	remove, add string
	node        *node
}

func (c change) apply(entries map[string]*node) {
	delete(entries, c.remove)
	if c.node != nil {
		entries[c.add] = c.node
	}
}

func (n *node) change(c change) {
	c.apply(n.entries)
	n.pending = append(n.pending, c)
}

var nodeIDs atomic.Uint64

func newFile() *node { return &node{id: nodeIDs.Add(1), modTime: time.Now()} }

func newFolder() *node {
	n := newFile()
	n.entries, n.durable = map[string]*node{}, map[string]*node{}
	return n
}

// NewDisk returns an empty disk.
func NewDisk() *Disk {
	root := newFolder()
	return &Disk{path: fmt.Sprintf("/disk%d/store", root.id), root: root}
}

// Store returns a new handle on the disk's store, as a new process would have.
func (d *Disk) Store() objstore.Store {
	return d.HookedStore(func(_, _ string) error { return nil })
}

// HookedStore is Store with a hook before each file-system call, which fails
// the call by returning an error. That stops a process inside one storage
// operation, as between a rename and its sync.
func (d *Disk) HookedStore(before func(call, path string) error) objstore.Store {
	local := objstore.NewLocal(d.path).(interface{ On(vfs.FS) objstore.Store })
	return local.On(&diskFS{d, before})
}

// PowerCut returns the disk as it would come back if the power failed now and
// all that was not synced were lost. d itself goes on unchanged.
func (d *Disk) PowerCut() *Disk { return d.reboot(func(int) int { return 0 }) }

// PartialPowerCut is PowerCut, but a subset chosen by seed survives: any of a
// folder's unsynced changes, and all, none or the start of a file's unsynced
// bytes, or zeros in their place.
func (d *Disk) PartialPowerCut(seed uint64) *Disk {
	return d.reboot(rand.New(rand.NewPCG(seed, 0)).IntN)
}

func (d *Disk) reboot(pick func(n int) int) *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Disk{
		IgnoreFileSyncs: d.IgnoreFileSyncs,
		IgnoreDirSyncs:  d.IgnoreDirSyncs,
		path:            d.path,
		root:            d.root.survivor(pick),
	}
}

// survivor copies what outlasts a power cut. pick chooses one of n fates, of
// which 0 is always the loss of everything unsynced.
func (n *node) survivor(pick func(n int) int) *node {
	if n.entries == nil {
		data := slices.Clip(n.data[:n.synced])
		if unsynced := n.data[n.synced:]; len(unsynced) > 0 {
			fates := [][]byte{nil, unsynced, unsynced[:pick(len(unsynced))], make([]byte, len(unsynced))}
			data = append(data, fates[pick(len(fates))]...)
		}
		return &node{id: n.id, modTime: n.modTime, data: data, synced: len(data)}
	}
	entries := maps.Clone(n.durable)
	for _, c := range n.pending {
		if pick(2) == 1 {
			c.apply(entries)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entries[name] = entries[name].survivor(pick)
	}
	return &node{id: n.id, modTime: n.modTime, entries: entries, durable: maps.Clone(entries)}
}

// Paths lists every file and folder in the store, hidden ones too, in order.
// Folders end in a slash.
func (d *Disk) Paths() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	var paths []string
	var walk func(prefix string, folder *node)
	walk = func(prefix string, folder *node) {
		for name, n := range folder.entries {
			if n.entries != nil {
				name += "/"
				walk(prefix+name, n)
			}
			paths = append(paths, prefix+name)
		}
	}
	if _, _, n := d.resolve(d.path); n != nil {
		walk("", n)
	}
	slices.Sort(paths)
	return paths
}

// nodeInfo is a node's [fs.FileInfo].
type nodeInfo struct {
	name    string
	size    int64
	mode    fs.FileMode
	modTime time.Time
}

func (n *node) info(name string) nodeInfo {
	info := nodeInfo{name: name, size: int64(len(n.data)), modTime: n.modTime}
	if n.entries != nil {
		info.mode = fs.ModeDir
	}
	return info
}

func (i nodeInfo) Name() string       { return i.name }
func (i nodeInfo) Size() int64        { return i.size }
func (i nodeInfo) Mode() fs.FileMode  { return i.mode }
func (i nodeInfo) ModTime() time.Time { return i.modTime }
func (i nodeInfo) IsDir() bool        { return i.mode.IsDir() }
func (i nodeInfo) Sys() any           { return nil }
