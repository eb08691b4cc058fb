package compat

import (
	"encoding/binary"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/omnigraph-go/omnigraph/internal/lance/cast"
	"github.com/omnigraph-go/omnigraph/internal/lance/dataset"
	"github.com/omnigraph-go/omnigraph/internal/lance/filter"
	"github.com/omnigraph-go/omnigraph/internal/lance/lancepb"
	"github.com/omnigraph-go/omnigraph/internal/lance/lanceschema"
	"github.com/omnigraph-go/omnigraph/internal/lance/query"
	"github.com/omnigraph-go/omnigraph/internal/test/arrowgen"
	"github.com/omnigraph-go/omnigraph/internal/test/lancemodel"
	"github.com/omnigraph-go/omnigraph/internal/test/storetest"
)

// turns is one random history, in which either side may make the next version.
type turns struct {
	*sharedDataset
	g        *lancemodel.Gen
	branches []string
	history  map[string][]modelled
	met      map[string]bool
}

type modelled struct {
	*dataset.Dataset
	table *lancemodel.Table
}

func TestDatasetsTakingTurns(t *testing.T) {
	peer, met := startDatasetPeer(t), map[string]bool{}
	seeds := storetest.Rounds[uint64](30, 400)
	if peer.old {
		seeds /= 3
	}
	ran := uint64(0)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			ran++
			s := &turns{peer.share(t), lancemodel.New(seed), []string{""}, map[string][]modelled{}, met}
			s.g.Log, s.g.Accept, s.g.Minor = t.Logf, peer.canRewrite, int(seed%3)
			if peer.old {
				s.g.Minor = 0
			}
			s.create(seed)
			for range 16 {
				if branch := s.branches[s.g.IntN(len(s.branches))]; s.g.IntN(2) == 0 {
					s.ourTurn(s.history[branch])
				} else {
					s.theirTurn(s.history[branch])
				}
			}
		})
	}
	if ran < seeds || peer.old {
		return
	}
	for _, thing := range []string{
		"lance range", "lance holes", "lance bitmap", "lance sorted", "lance array", "lance .arrow", "lance .bin",
		"omnigraph-go range", "omnigraph-go holes", "omnigraph-go bitmap", "omnigraph-go sorted", "omnigraph-go array", "omnigraph-go .bin",
		"omnigraph-go plain names", "omnigraph-go no stable IDs", "omnigraph-go several files", "omnigraph-go index", "omnigraph-go base path",
		"omnigraph-go Append", "omnigraph-go Delete", "omnigraph-go Update", "omnigraph-go Overwrite", "omnigraph-go Rewrite",
		"omnigraph-go Merge", "omnigraph-go Project", "omnigraph-go Restore", "omnigraph-go Clone", "omnigraph-go UpdateConfig", "a cast",
	} {
		if !met[thing] {
			t.Errorf("no history had: %s", thing)
		}
	}
}

// canRewrite leaves out the columns that pylance fails at even in datasets of its own.
func (p *datasetPeer) canRewrite(f arrow.Field) bool {
	children := lanceschema.Children(f.Type)
	switch {
	case lanceschema.IsBlob(f): // it reads a null as an empty descriptor
		return !p.old
	case p.old && strings.Count(f.Type.String(), "fixed_size_list") > 1:
		return false
	case lanceschema.IsPacked(f): // with nulls, it cannot compact one
		return false
	case p.old && (arrow.IsDecimal(f.Type.ID()) || slices.Contains([]arrow.Type{arrow.DICTIONARY, arrow.NULL, arrow.MAP}, f.Type.ID())):
		return false
	}
	return !slices.ContainsFunc(children, func(child arrow.Field) bool { return !p.canRewrite(child) })
}

func (s *turns) create(seed uint64) {
	table, n := s.g.Table(), s.g.Size()
	if seed%10 == 9 {
		// Lance turns to bitmaps for deletions, and to some kinds of row IDs, only with many rows.
		table.Fields, n = table.Fields[:1], 12_000
		s.g.Accept = func(f arrow.Field) bool { return arrow.IsPrimitive(f.Type.ID()) }
	}
	rows := s.g.Rows(table.Fields, s.g.NewKeys(n))
	s.Logf("create with %d rows of %s", n, table.Schema())
	table.PutAll(rows, 1)
	if seed%2 == 0 {
		s.record(s.ok(dataset.Create(s.Context(), s.store(), "", table.Schema(), dataset.Rows(rows), &dataset.CreateOptions{Format: s.g.Format(), Shared: true})), table)
		return
	}
	s.call(place{}, "create", peerArgs{"rows": rows, "stable": seed%8 != 7, "plain_names": seed%4 == 1, "form": s.g.Format()})
	s.record(s.open(place{}), table)
}

func (s *turns) record(d *dataset.Dataset, table *lancemodel.Table) {
	s.Helper()
	s.Logf("that made %+v", placeOf(d))
	storetest.Must(s, table.Check(s.Context(), d))
	s.compare(d)
	s.notice(d)
	s.same("the format", d.Format(), s.g.Format())
	s.history[d.Branch()] = append(s.history[d.Branch()], modelled{d, table})
}

func (s *turns) newBranch() string {
	s.branches = append(s.branches, fmt.Sprint([]string{"", "team/", "größe/"}[s.g.IntN(3)], "b", len(s.branches)))
	return s.branches[len(s.branches)-1]
}

func (s *turns) ourTurn(versions []modelled) {
	ctx, head, old := s.Context(), versions[len(versions)-1], versions[s.g.IntN(len(versions))]
	switch table := old.table.Clone(); s.g.IntN(20) {
	case 0:
		s.Logf("we fork %+v", placeOf(old.Dataset))
		s.record(s.ok(old.CreateBranch(ctx, s.newBranch(), nil)), table)
	case 1:
		s.Logf("we restore %+v", placeOf(old.Dataset))
		s.record(s.ok(old.Restore(ctx)), table)
	case 2:
		s.Logf("we build on %+v", placeOf(old.Dataset))
		s.record(s.ok(s.g.Transact(ctx, old.BeginAfter(head.Dataset), table)), table)
	case 3:
		s.Logf("we thin out %+v", placeOf(head.Dataset))
		table = head.table.Clone()
		tx, gone := head.Begin(), []uint64{}
		for key, row := range table.Rows {
			if key%41 == 7 {
				gone = append(gone, row.ID)
				delete(table.Rows, key)
			}
		}
		storetest.Must(s, tx.Delete(ctx, gone))
		_, err := tx.Compact(ctx, &dataset.CompactOptions{MaxDeleted: -1, Unindex: true})
		storetest.Must(s, err)
		s.record(s.ok(tx.Commit(ctx)), table)
	case 4:
		table = head.table.Clone()
		where := s.removeSome(table)
		s.Logf("we delete where %s", where)
		d, _, err := query.Of(head.Dataset).Delete(ctx, &filter.Text{SQL: where})
		s.record(s.ok(d, err), table)
	case 5, 6:
		s.mergeSomeColumns(head)
	case 7:
		table = head.table.Clone()
		tx := head.Begin()
		if name, to := s.widen(table, head.Version()+1); to != nil {
			storetest.Must(s, tx.RetypeColumn(ctx, name, to, cast.Array))
		}
		s.record(s.ok(tx.Commit(ctx)), table)
	default:
		table = head.table.Clone()
		s.record(s.ok(s.g.Transact(ctx, head.Begin(), table)), table)
	}
}

// mergeSomeColumns is a merge-insert, which must keep the columns that it is not given.
func (s *turns) mergeSomeColumns(head modelled) {
	table := head.table.Clone()
	fields := slices.DeleteFunc(slices.Clone(table.Fields), func(f arrow.Field) bool { return f.Name != lancemodel.Key && s.g.IntN(2) == 0 })
	keys := append(s.g.SomeKeys(table), s.g.NewKeys(1+s.g.IntN(5))...)
	rows := s.g.Rows(fields, keys)
	s.Logf("we merge %d rows of %d columns into %+v", len(keys), len(fields), placeOf(head.Dataset))
	table.PutAll(rows, head.Version()+1)
	for _, key := range keys {
		for name, cell := range head.table.Rows[key].Cells {
			if !rows.Schema().HasField(name) {
				table.Rows[key].Cells[name] = cell
			}
		}
	}
	d, _, err := query.Of(head.Dataset).Merge(s.Context(), []string{lancemodel.Key}, dataset.Rows(rows), query.MergeOptions{})
	s.record(s.ok(d, err), table)
}

// widen casts a column of a table, if it has one, to the large form of its type, in which the model spells values alike.
func (s *turns) widen(table *lancemodel.Table, version uint64) (name string, to arrow.DataType) {
	for i, f := range table.Fields {
		switch t := f.Type.(type) {
		case *arrow.StringType:
			to = arrow.BinaryTypes.LargeString
		case *arrow.BinaryType:
			to = arrow.BinaryTypes.LargeBinary
		case *arrow.ListType:
			to = arrow.LargeListOfField(t.ElemField())
		default:
			continue
		}
		s.Logf("cast %s to %s", f.Name, to)
		table.Fields[i].Type, s.met["a cast"] = to, true
		table.Edit(func(_ int64, row *lancemodel.Row) { row.Updated = version })
		return f.Name, to
	}
	return "", nil
}

func (s *turns) theirTurn(versions []modelled) {
	head, old := versions[len(versions)-1], versions[s.g.IntN(len(versions))]
	at, table, version := place{branch: head.Branch()}, head.table.Clone(), head.Version()+1
	do := func(at place, op string, args peerArgs) {
		s.Helper()
		s.Logf("pylance: %s on %+v", op, at)
		s.call(at, op, args)
	}
	switch kind := s.g.IntN(24); {
	case kind < 3:
		rows := s.g.Rows(table.Fields, s.g.NewKeys(s.g.Size()))
		table.PutAll(rows, version)
		do(at, "write", peerArgs{"rows": rows, "mode": "append", "file_rows": 100})
	case kind < 7:
		do(at, "delete", peerArgs{"where": s.removeSome(table)})
	case kind < 10:
		rows := s.g.Rows(table.Fields, append(s.g.SomeKeys(table), s.g.NewKeys(1+s.g.IntN(5))...))
		table.PutAll(rows, version)
		do(at, "upsert", peerArgs{"rows": rows})
	case kind < 14:
		do(at, "compact", peerArgs{"rows": []int{150, 100_000}[s.g.IntN(2)]})
	case kind < 18:
		op, args := s.alter(head.Dataset, table)
		do(at, op, args)
	case kind == 18:
		table = s.g.Table()
		rows := s.g.Rows(table.Fields, s.g.NewKeys(s.g.Size()))
		table.PutAll(rows, version)
		s.Logf("the new schema is %s", table.Schema())
		do(at, "write", peerArgs{"rows": rows, "mode": "overwrite", "file_rows": 100, "stable": head.StableRowIDs()})
	case kind == 19:
		table = old.table.Clone()
		do(placeOf(old.Dataset), "restore", nil)
	case kind == 20 && (!s.peer.old || old.Branch() == ""): // pylance 4 loses the indexes in a fork of a fork
		table, at.branch = old.table.Clone(), s.newBranch()
		do(placeOf(old.Dataset), "create_branch", peerArgs{"name": at.branch})
		head.Dataset = s.open(at)
	default:
		if kind %= 3; s.peer.old {
			kind %= 2 // its zone maps miss rows where IDs are stable
		}
		do(at, "index", peerArgs{"kind": []string{"BTREE", "BITMAP", "ZONEMAP"}[kind]})
	}
	if s.peer.old {
		table.Edit(func(_ int64, row *lancemodel.Row) { row.Known.Lineage = false }) // it records the wrong versions
	}
	s.record(s.ok(head.Latest(s.Context())), table)
}

// removeSome removes rows from a table and returns a filter for them.
func (s *turns) removeSome(table *lancemodel.Table) string {
	every := int64([]int{2, 3, 50, 1000}[s.g.IntN(4)])
	rest, invert := s.g.Int64N(every), s.g.IntN(4) == 0
	for key := range table.Rows {
		if key%every == rest != invert {
			delete(table.Rows, key)
		}
	}
	return fmt.Sprintf("(k %% %d = %d) != %v", every, rest, invert)
}

// alter changes a table's columns and returns the request that does the same.
func (s *turns) alter(d *dataset.Dataset, table *lancemodel.Table) (string, peerArgs) {
	if s.g.IntN(4) == 0 {
		if name, to := s.widen(table, d.Version()+1); to != nil {
			return "cast_column", peerArgs{"rows": s.g.Rows([]arrow.Field{{Name: name, Type: to}}, nil)}
		}
	}
	if len(table.Fields) > 1 && s.g.IntN(2) == 0 {
		name := table.Fields[1+s.g.IntN(len(table.Fields)-1)].Name
		if s.g.IntN(2) == 0 {
			table.Rename(name, "")
			return "drop_column", peerArgs{"name": name}
		}
		to := s.g.Name()
		table.Rename(name, to)
		return "rename_column", peerArgs{"name": name, "to": to}
	}
	var keys []int64
	for batch, err := range d.Scan(s.Context(), &dataset.ReadOptions{Columns: []string{lancemodel.Key}}) {
		storetest.Must(s, err)
		keys = append(keys, batch.Column(0).(*array.Int64).Int64Values()...)
	}
	field := s.g.Column()
	s.Logf("the new column is %s", field)
	rows := s.g.Rows([]arrow.Field{field}, keys)
	position := map[int64]int{}
	for i, key := range keys {
		position[key] = i
	}
	table.Fields = append(table.Fields, field)
	table.Edit(func(key int64, row *lancemodel.Row) {
		row.Cells[field.Name], row.Updated = string(arrowgen.AppendCell(nil, rows.Column(0), position[key])), d.Version()+1
	})
	return "add_columns", peerArgs{"rows": rows}
}

// notice records what a version's writer has shown of the format, from the manifest's own bytes.
func (s *turns) notice(d *dataset.Dataset) {
	file, err := s.store().Get(s.Context(), d.Manifest().Key)
	storetest.Must(s, err)
	var manifest lancepb.Manifest
	storetest.Must(s, proto.Unmarshal(file[binary.LittleEndian.Uint64(file[len(file)-16:])+4:len(file)-16], &manifest))
	see := func(thing string, seen bool) {
		if seen {
			s.met[manifest.Writer.Library+" "+thing] = true
		}
	}
	record, err := d.Transaction(s.Context())
	storetest.Must(s, err)
	see(record.Operation, true)
	see("plain names", len(path.Base(d.Manifest().Key)) < 20)
	see("no stable IDs", !d.StableRowIDs())
	see("index", len(d.Indexes()) > 0)
	see("base path", len(manifest.Bases) > 0)
	for i, f := range d.Fragments() {
		var pb lancepb.Fragment
		storetest.Must(s, proto.Unmarshal(manifest.Fragments[i], &pb))
		see("several files", len(pb.Files) > 1)
		see(path.Ext(f.DeletedKey()), s.isNew(f, (*dataset.Fragment).DeletedKey))
		for rest := pb.RowIds; len(rest) > 0 && record.Operation != "Merge" && s.isNew(f, (*dataset.Fragment).Key); {
			segment, n := protowire.ConsumeBytes(rest[1:])
			see(strings.Fields("- range holes bitmap sorted array")[segment[0]>>3], true)
			rest = rest[1+n:]
		}
	}
}

func (s *turns) isNew(f *dataset.Fragment, key func(*dataset.Fragment) string) bool {
	for _, versions := range s.history {
		for _, old := range versions {
			if slices.ContainsFunc(old.Fragments(), func(g *dataset.Fragment) bool { return key(g) == key(f) }) {
				return false
			}
		}
	}
	return true
}
