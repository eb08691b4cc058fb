// Package social generates a seeded social network, for the benchmarks to load.
//
// The schema is that of the Linked Data Benchmark Council's Social Network Benchmark.
// The generator is our own, and its data is not LDBC's. Degrees are skewed and
// correlated: people with many friends also write much, friends tend to share a
// country or an interest, and replies and likes come mostly from friends.
//
// A node's key, num, is unique across all types, and the keys run from 0 without a gap.
// So an edge's ends serve as they are for a library that numbers its vertices. There
// are no self-loops, and no parallel edges within a type.
package social

import (
	_ "embed"
	"math/rand/v2"
	"time"
)

// Schema declares the network's types.
//
//go:embed schema.pg
var Schema string

// The number of nodes at each of the benchmarks' sizes. There are five edges for each node.
const (
	Quick = 50_000
	Full  = 500_000
	Large = 5_000_000
)

const (
	edgesPerNode = 5
	day          = int64(24 * time.Hour / time.Millisecond)
	// Start and End bound the times of posts, in milliseconds since 1970. They are
	// the first days of 2020 and 2023.
	Start = 18262 * day
	End   = 19358 * day
)

// Nodes is one node type. Its keys are the Count numbers from First.
type Nodes struct {
	Name         string
	First, Count int32

	header string
	// row appends the properties after the key, for the node at an offset from First.
	row func(line []byte, i int32) []byte
}

// Edges is one edge type. Edge i leads from the node with the key From[i] to that with To[i].
type Edges struct {
	Name     string
	From, To []int32

	property string // the name of the one property, if there is one
	values   []int64
}

func (e *Edges) add(from, to int32) { e.From, e.To = append(e.From, from), append(e.To, to) }

func (e *Edges) addWith(from, to int32, value int64) {
	e.add(from, to)
	e.values = append(e.values, value)
}

// Network is a generated network. In Place, the continents come first, then the
// countries and then the cities.
type Network struct {
	Person, Place, Organisation, Forum, Message, Tag, TagClass Nodes

	Knows, LivesIn, PartOf, StudyAt, WorkAt, BasedIn                           Edges
	HasModerator, HasMember, ContainerOf, ReplyOf, HasCreator, SentFrom, Likes Edges
	HasTag, HasInterest, HasType, SubclassOf                                   Edges
}

// NodeTypes lists the node types in the order of their keys.
func (n *Network) NodeTypes() []*Nodes {
	return []*Nodes{&n.Person, &n.Place, &n.Organisation, &n.Forum, &n.Message, &n.Tag, &n.TagClass}
}

// EdgeTypes lists the edge types.
func (n *Network) EdgeTypes() []*Edges {
	return []*Edges{
		&n.Knows, &n.LivesIn, &n.PartOf, &n.StudyAt, &n.WorkAt, &n.BasedIn,
		&n.HasModerator, &n.HasMember, &n.ContainerOf, &n.ReplyOf, &n.HasCreator, &n.SentFrom, &n.Likes,
		&n.HasTag, &n.HasInterest, &n.HasType, &n.SubclassOf,
	}
}

// generator holds what later parts of a network take from earlier ones. People have
// the first keys, so a person's key is also an index into these slices.
type generator struct {
	*Network
	rng *rand.Rand

	people     []person
	byActivity weighted
	forums     []forum
}

// Generate makes the network of so many nodes, which must be at least [Quick]. The
// same number always gives the same network.
func Generate(nodes int) *Network {
	n := int32(nodes)
	g := generator{Network: layOut(n), rng: rand.New(rand.NewPCG(15, 15))}
	g.makePlaces()
	g.makeTags()
	g.makePeople()
	g.makeFriends()
	g.makeForums()
	messages := g.makeMessages()

	// Likes make up the number of edges.
	likes := edgesPerNode * nodes
	for _, edges := range g.EdgeTypes() {
		likes -= len(edges.From)
	}
	g.makeLikes(messages, likes)
	return g.Network
}

// layOut names the types and shares the keys among them. Messages get what the others leave.
func layOut(nodes int32) *Network {
	n := &Network{
		Person:       Nodes{Name: "Person", Count: nodes / 100},
		Place:        Nodes{Name: "Place", Count: continents + Countries + cities},
		Organisation: Nodes{Name: "Organisation", Count: max(1, nodes/15_000) * organisationsPerRound},
		Forum:        Nodes{Name: "Forum", Count: nodes / 20},
		Message:      Nodes{Name: "Message"},
		Tag:          Nodes{Name: "Tag", Count: min(nodes/50, 16_000)},
		TagClass:     Nodes{Name: "TagClass", Count: tagClasses},

		Knows: Edges{Name: "Knows", property: "created"}, LivesIn: Edges{Name: "LivesIn"}, PartOf: Edges{Name: "PartOf"},
		StudyAt: Edges{Name: "StudyAt", property: "year"}, WorkAt: Edges{Name: "WorkAt", property: "year"},
		BasedIn: Edges{Name: "BasedIn"}, HasModerator: Edges{Name: "HasModerator"},
		HasMember: Edges{Name: "HasMember", property: "joined"}, ContainerOf: Edges{Name: "ContainerOf"},
		ReplyOf: Edges{Name: "ReplyOf"}, HasCreator: Edges{Name: "HasCreator"}, SentFrom: Edges{Name: "SentFrom"},
		Likes: Edges{Name: "Likes", property: "created"}, HasTag: Edges{Name: "HasTag"},
		HasInterest: Edges{Name: "HasInterest"}, HasType: Edges{Name: "HasType"}, SubclassOf: Edges{Name: "SubclassOf"},
	}
	for _, t := range n.NodeTypes() {
		nodes -= t.Count
	}
	n.Message.Count = nodes
	var next int32
	for _, t := range n.NodeTypes() {
		t.First = next
		next += t.Count
	}
	return n
}
