package compat

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
	"github.com/omnigraph-go/omnigraph/objstore"
)

// datasetPeer is one long-lived py/dataset.py.
type datasetPeer struct {
	requests *json.Encoder
	answers  *json.Decoder
	// old is set for a pylance before 15, such as that of older/requirements.txt. It fails by itself at more things.
	old bool
}

func startDatasetPeer(t *testing.T) *datasetPeer {
	cmd := exec.Command(python(t), filepath.Join("py", "dataset.py"))
	in, err := cmd.StdinPipe()
	storetest.Must(t, err)
	out, err := cmd.StdoutPipe()
	storetest.Must(t, err)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	storetest.Must(t, cmd.Start())
	t.Cleanup(func() {
		if err := errors.Join(in.Close(), cmd.Wait()); err != nil {
			t.Errorf("dataset.py: %v\n%s", err, &stderr)
		}
	})
	p := &datasetPeer{requests: json.NewEncoder(in), answers: json.NewDecoder(out)}
	p.old = p.share(t).call(place{}, "release", nil).Version < 15
	return p
}

// sharedDataset is a dataset on disk that both sides work on.
type sharedDataset struct {
	*testing.T
	peer    *datasetPeer
	dir     string
	scratch string
}

func (p *datasetPeer) share(t *testing.T) *sharedDataset {
	return &sharedDataset{t, p, filepath.Join(t.TempDir(), "d.lance"), filepath.Join(t.TempDir(), "rows")}
}

// place is a version, or with version 0 the newest of a branch.
type place struct {
	branch  string
	version uint64
}

func placeOf(d *dataset.Dataset) place { return place{d.Branch(), d.Version()} }

type peerArgs = map[string]any

type datasetAnswer struct {
	Count                                        int
	Error, Operation, Digest, Format             string
	Version                                      uint64
	Keys                                         []int64
	Indexes                                      []string
	Properties, Config, Metadata, Branches, Tags map[string]string
}

// try calls a method of the peer. A batch among the arguments goes in a file.
func (s *sharedDataset) try(at place, op string, args peerArgs) (answer datasetAnswer) {
	s.Helper()
	request := peerArgs{"op": op, "uri": s.dir, "branch": at.branch, "version": at.version}
	maps.Copy(request, args)
	if batch, ok := args["rows"].(arrow.RecordBatch); ok {
		var stream bytes.Buffer
		w := ipc.NewWriter(&stream, ipc.WithSchema(batch.Schema()))
		storetest.Must(s, errors.Join(w.Write(batch), w.Close(), os.WriteFile(s.scratch, stream.Bytes(), 0o644)))
		request["rows"] = s.scratch
	}
	storetest.Must(s, s.peer.requests.Encode(request))
	storetest.Must(s, s.peer.answers.Decode(&answer))
	return answer
}

func (s *sharedDataset) call(at place, op string, args peerArgs) datasetAnswer {
	s.Helper()
	answer := s.try(at, op, args)
	if answer.Error != "" {
		s.Fatalf("pylance: %s of %+v: %s", op, at, answer.Error)
	}
	return answer
}

func (s *sharedDataset) store() objstore.Store { return objstore.NewLocal(s.dir) }

func (s *sharedDataset) open(at place) *dataset.Dataset {
	s.Helper()
	return s.ok(dataset.Open(s.Context(), s.store(), "", &dataset.OpenOptions{Branch: at.branch, Version: at.version, OpenBase: objstore.Open, Shared: true}))
}

func (s *sharedDataset) ok(d *dataset.Dataset, err error) *dataset.Dataset {
	s.Helper()
	storetest.Must(s, err)
	return d
}

// compare checks that pylance finds a version valid and reads from it what we do:
// by a scan with row IDs and lineage, by a take, by a filter and as blobs. It returns pylance's scan.
func (s *sharedDataset) compare(d *dataset.Dataset) []arrow.RecordBatch {
	s.Helper()
	var ours []arrow.RecordBatch
	ids, keys := []uint64{}, []int64{}
	for batch, err := range d.Scan(s.Context(), &dataset.ReadOptions{WithRowID: true, WithLineage: d.StableRowIDs()}) {
		storetest.Must(s, err)
		ours = append(ours, batch)
		for i := 0; i < int(batch.NumRows()); i += 1 + int(d.NumRows()/40) {
			ids = append(ids, batch.Column(d.Schema().NumFields()).(*array.Uint64).Value(i))
			keys = append(keys, batch.Column(0).(*array.Int64).Value(i))
		}
	}
	slices.Reverse(ids)
	slices.Sort(keys)
	answer := s.call(placeOf(d), "read", peerArgs{"to": s.scratch, "ids": ids, "keys": keys, "lineage": d.StableRowIDs()})
	theirs := readArrowStream(s.T, s.scratch+".scan")
	if err := arrowgen.Diff(theirs, ours); err != nil {
		s.Fatalf("scan of %+v, with pylance's as wanted: %v", placeOf(d), err)
	}
	taken, err := d.Take(s.Context(), ids, &dataset.ReadOptions{Columns: []string{lancemodel.Key}})
	storetest.Must(s, err)
	if err := arrowgen.Diff(readArrowStream(s.T, s.scratch+".take"), []arrow.RecordBatch{taken}); err != nil {
		s.Fatalf("take from %+v, with pylance's as wanted: %v", placeOf(d), err)
	}
	if !slices.Equal(answer.Keys, keys) {
		s.Fatalf("pylance's filter of %+v found keys %v, want %v", placeOf(d), answer.Keys, keys)
	}
	for _, field := range d.Schema().Fields() {
		if lanceschema.IsBlob(field) {
			s.compareBlobs(d, field.Name, ids)
		}
	}
	return theirs
}

func (s *sharedDataset) compareBlobs(d *dataset.Dataset, column string, sample []uint64) {
	s.Helper()
	var ids []uint64
	digest := sha256.New()
	for _, id := range sample {
		blob, err := d.Blob(s.Context(), id, column)
		storetest.Must(s, err)
		if blob != nil && blob.URI() == "" {
			content := make([]byte, blob.Size())
			storetest.Must(s, blob.ReadAt(s.Context(), content, 0))
			digest.Write(content)
			ids = append(ids, id)
		}
	}
	if ids != nil && s.call(placeOf(d), "blob", peerArgs{"column": column, "ids": ids}).Digest != hex.EncodeToString(digest.Sum(nil)) {
		s.Fatalf("pylance reads other bytes from blob column %q of %+v", column, placeOf(d))
	}
}
