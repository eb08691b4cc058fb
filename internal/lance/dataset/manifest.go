package dataset

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
)

// A manifest file, with numbers little-endian:
//
//	uint32 length, checksum       in those that we write
//	uint32 length, IndexSection   if there are indexes
//	uint32 length, Transaction    if it is not only in a file of its own
//	uint32 length, Manifest       which gives the positions of those two
//	uint64 position of the Manifest's length
//	uint16 0, uint16 2            the version of this layout
//	"LANC"
const (
	manifestTrailer = "\x00\x00\x02\x00LANC"
	manifestMagic   = "LANC"
	footerSize      = 8 + len(manifestTrailer)
)

const (
	writerLibrary = "omnigraph-go"
	writerVersion = "1.0.0"
)

// The feature flags that this package knows.
const (
	flagDeletions         = 1 << 0
	flagStableRowIDs      = 1 << 1
	flagFormat2           = 1 << 2
	flagConfig            = 1 << 3
	flagBases             = 1 << 4
	flagNoTransactionFile = 1 << 5
	flagCoveringIndexes   = 1 << 7
	flagMixedFormats      = 1 << 8
	flagFreshFieldIDs     = 1 << 15
	// flagAddressIndexes keeps out writers that take every index to hold stable row IDs.
	flagAddressIndexes = 1 << 18

	knownFlags = flagDeletions | flagStableRowIDs | flagFormat2 | flagConfig | flagBases |
		flagNoTransactionFile | flagCoveringIndexes | flagMixedFormats | flagFreshFieldIDs | flagAddressIndexes
	// derivedFlags follow from each version's content. The others are inherited.
	derivedFlags = flagDeletions | flagConfig | flagBases | flagNoTransactionFile
	// stickyFlags survive even the restoring of a version that lacked them.
	stickyFlags = flagMixedFormats | flagFreshFieldIDs
)

var otherFeatures = [64]string{
	6:  "data overlay files",
	9:  "fragment reuse with stable row IDs",
	10: "tagged fragment reuse",
	11: "row lineage stored in data files",
	12: "fragment tree",
	13: "independent covering fields",
	14: "managed blobs",
	16: "zone statistics seeds",
	17: "object metadata",
}

func checkFlags(flags uint64, verb string) error {
	var names []string
	for rest := flags &^ knownFlags; rest != 0; rest &= rest - 1 {
		bit := bits.TrailingZeros64(rest)
		names = append(names, fmt.Sprintf("%d (%s)", uint64(1)<<bit, cmp.Or(otherFeatures[bit], "unknown")))
	}
	if names != nil {
		return unsupported("to %s it takes feature flag %s, which this package lacks", verb, strings.Join(names, " and "))
	}
	return nil
}

// manifestFile is enough to tell later whether a key still holds the same manifest.
type manifestFile struct {
	size   int64
	mark   string // a part of the file that no other has
	markAt int64
}

func describeManifest(file []byte, s *state) manifestFile {
	mark := cmp.Or(s.record.ID, s.recordFile)
	if mark == "" {
		mark = string(file)
	}
	return manifestFile{int64(len(file)), mark, int64(bytes.Index(file, []byte(mark)))}
}

// Manifest describes the file that defines this version. A preview's has its key and no size.
func (d *Dataset) Manifest() File { return File{Key: d.home.manifestKey(d.version), Size: d.file.size} }

func (d *Dataset) isPreview() bool { return d.file.size == 0 }

// parseManifest shares with near, which may be nil, the parts that the two have in common.
func parseManifest(h *home, version uint64, file []byte, near *Dataset) (*Dataset, error) {
	d := &Dataset{state: state{home: h, version: version}}
	if err := d.parse(file, near); errors.Is(err, errors.ErrUnsupported) {
		return nil, fmt.Errorf("%s: %w", d.describe(), err)
	} else if err != nil {
		return nil, damaged("manifest %s is damaged: %w", h.uri(h.manifestKey(version)), err)
	}
	d.file = describeManifest(file, &d.state)
	return d, nil
}

func (s *state) parse(file []byte, near *Dataset) (err error) {
	if len(file) < footerSize || !bytes.HasSuffix(file, []byte(manifestMagic)) {
		return fmt.Errorf("it does not end in %q", manifestMagic)
	}
	summed, err := checkManifest(file)
	if err != nil {
		return err
	}
	body := file[:len(file)-footerSize]
	var pb lancepb.Manifest
	if err := parseSection(body, binary.LittleEndian.Uint64(file[len(body):]), &pb); err != nil {
		return err
	}
	if !summed && lacksItsChecksum(&pb) {
		return errors.New("its checksum is overwritten")
	}
	if err := s.parseHeader(&pb); err != nil {
		return err
	}
	if near != nil && near.columns.matches(pb.Fields, pb.SchemaMetadata) {
		s.columns = near.columns
	} else if s.columns, err = parseColumns(pb.Fields, pb.SchemaMetadata); err != nil {
		return err
	}
	if err := s.parseFragments(pb.Fragments, near); err != nil {
		return err
	}
	if pb.IndexPosition != nil {
		var section lancepb.IndexSection
		if err := parseSection(body, *pb.IndexPosition, &section); err != nil {
			return fmt.Errorf("its indexes: %w", err)
		}
		if err := s.parseIndexes(section.Indexes); err != nil {
			return err
		}
	}
	if at := cmp.Or(pb.TransactionPosition, pb.OldTransactionPosition); at != nil {
		var record lancepb.Transaction
		if err := parseSection(body, *at, &record); err != nil {
			return fmt.Errorf("its transaction: %w", err)
		}
		s.record = summarize(&record)
	}
	return nil
}

func parseSection(body []byte, at uint64, m proto.Message) error {
	if size := uint64(len(body)); at > size || size-at < 4 || uint64(binary.LittleEndian.Uint32(body[at:])) > size-at-4 {
		return fmt.Errorf("the message at byte %d runs past the end", at)
	}
	return proto.Unmarshal(body[at+4:][:binary.LittleEndian.Uint32(body[at:])], m)
}

func (s *state) parseHeader(pb *lancepb.Manifest) error {
	if pb.Version != s.version {
		return fmt.Errorf("it holds version %d", pb.Version)
	}
	if err := checkFlags(pb.ReaderFlags, "read"); err != nil {
		return err
	}
	if s.format = pb.Format.GetVersion(); s.format == "0.1" {
		return unsupported("it has the legacy format 0.1: rewrite the dataset with Lance as 2.0 or later")
	}
	s.time = time.Unix(pb.Timestamp.GetSeconds(), int64(pb.Timestamp.GetNanos())).UTC()
	s.recordFile, s.config, s.bases = pb.TransactionFile, pb.Config, pb.Bases
	s.bases.relocate(s.home, cmp.Or(s.home.branch, pb.GetBranch()))
	if pb.MaxFragmentId != nil {
		s.nextFragmentID = uint64(*pb.MaxFragmentId) + 1
	}
	s.nextRowID, s.maxFieldID = pb.NextRowId, pb.MaxFieldId
	s.readerFlags, s.writerFlags = pb.ReaderFlags, pb.WriterFlags
	s.branchField, s.tableMetadata, s.unknownFields = pb.GetBranch(), pb.TableMetadata, pb.ProtoReflect().GetUnknown()
	return nil
}

func (s *state) parseFragments(encoded [][]byte, near *Dataset) (err error) {
	if near != nil && (near.home.branch != s.home.branch || !near.bases.equal(s.bases) || near.stable() != s.stable()) {
		near = nil
	}
	s.fragments = make([]*Fragment, len(encoded))
	for i, b := range encoded {
		var f *Fragment
		if near != nil {
			f = near.fragment(leadingID(b))
		}
		if f == nil || f.encoded == nil || !bytes.Equal(f.encoded, b) {
			if f, err = s.parseFragment(b); err != nil {
				return err
			}
		}
		s.fragments[i], s.nextFragmentID = f, max(s.nextFragmentID, uint64(f.id)+1)
		if _, hi := f.rows.ids.Bounds(); s.stable() && hi < math.MaxUint64 {
			s.nextRowID = max(s.nextRowID, hi+1)
		}
	}
	slices.SortFunc(s.fragments, func(a, b *Fragment) int { return cmp.Compare(a.id, b.id) })
	for i := 1; i < len(s.fragments); i++ {
		if id := s.fragments[i].id; id == s.fragments[i-1].id {
			return fmt.Errorf("two fragments have ID %d", id)
		}
	}
	return nil
}

// leadingID guesses an encoded fragment's ID, which writers put first unless it is 0.
func leadingID(b []byte) uint32 {
	if len(b) == 0 || uint64(b[0]) != protowire.EncodeTag(1, protowire.VarintType) {
		return 0
	}
	id, _ := protowire.ConsumeVarint(b[1:])
	return uint32(id)
}

// seal stamps s with the time and its record, and returns it as a version with
// its manifest file. Every fragment must be encoded.
func (s state) seal(record *lancepb.Transaction) (*Dataset, []byte, error) {
	s.time, s.record, s.recordFile = time.Now().UTC(), summarize(record), ""
	s.deriveFlags()
	pb := &lancepb.Manifest{
		Version: s.version, Fields: s.columns.fields, SchemaMetadata: s.columns.metadata, Fragments: encodeAll(s.fragments),
		Timestamp:   &lancepb.Manifest_Timestamp{Seconds: s.time.Unix(), Nanos: int32(s.time.Nanosecond())},
		Writer:      &lancepb.Manifest_Writer{Library: writerLibrary, Version: writerVersion},
		Format:      &lancepb.Manifest_Format{Name: "lance", Version: s.format},
		ReaderFlags: s.readerFlags, WriterFlags: s.writerFlags, NextRowId: s.nextRowID, MaxFieldId: s.maxFieldID,
		Config: s.config, TableMetadata: s.tableMetadata, Bases: s.bases,
	}
	if s.format == "" {
		pb.Format = nil
	}
	if s.nextFragmentID > 0 {
		pb.MaxFragmentId = new(uint32(s.nextFragmentID - 1))
	}
	if s.branchField != "" {
		pb.Branch = &s.branchField
	}
	pb.ProtoReflect().SetUnknown(s.unknownFields)

	file := make([]byte, manifestSumSize, 64+proto.Size(pb)+proto.Size(record)+256*len(s.indexes))
	var failure error
	section := func(m proto.Message) *uint64 {
		at := len(file)
		grown, err := proto.MarshalOptions{}.MarshalAppend(append(file, 0, 0, 0, 0), m)
		if err != nil {
			failure = err
			return new(uint64)
		}
		file = grown
		binary.LittleEndian.PutUint32(file[at:], uint32(len(file)-at-4))
		return new(uint64(at))
	}
	if len(s.indexes) > 0 {
		pb.IndexPosition = section(&lancepb.IndexSection{Indexes: indexMessages(s.indexes)})
	}
	pb.TransactionPosition = section(record)
	pb.OldTransactionPosition = pb.TransactionPosition
	at := section(pb)
	if failure != nil {
		return nil, nil, fmt.Errorf("encode %s: %w", s.describe(), failure)
	}
	file = append(binary.LittleEndian.AppendUint64(file, *at), manifestTrailer...)
	sealManifest(file)
	return &Dataset{state: s, file: describeManifest(file, &s)}, file, nil
}

func (s *state) deriveFlags() {
	var both uint64
	if slices.ContainsFunc(s.fragments, func(f *Fragment) bool { return f.deletions != nil }) {
		both |= flagDeletions
	}
	if len(s.bases) > 0 {
		both |= flagBases
	}
	s.readerFlags = s.readerFlags&^derivedFlags | both
	s.writerFlags = s.writerFlags&^derivedFlags | both | flagNoTransactionFile
	if !slices.ContainsFunc(s.indexes, func(x *segment) bool { return !x.holdsRowIDs() }) {
		s.writerFlags &^= flagAddressIndexes
	}
	if len(s.config) > 0 {
		s.writerFlags |= flagConfig
	}
}

func encodeAll(fragments []*Fragment) [][]byte {
	encoded := make([][]byte, len(fragments))
	for i, f := range fragments {
		encoded[i] = f.encoded
	}
	return encoded
}
