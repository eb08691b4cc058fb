package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/omnigraph-go/omnigraph/bench/internal/social"
)

type params = map[string]any

// workload is all that an engine is asked to do. The peers get it as JSON.
type workload struct {
	Reads  []read  `json:"reads"`
	Writes []write `json:"writes"`
	// Seconds bounds the warming up of one read, and again its timing.
	Seconds float64 `json:"seconds"`
	// Least is how many runs are made even when they take longer than that.
	Least int `json:"least"`
}

// read is one of the 21 queries. No two of its runs have the same person or message.
type read struct {
	Name    string `json:"name"`
	First   params `json:"first"`
	Warm    series `json:"warm"`
	Written series `json:"written"`
}

// series holds the parameters of the runs that warm an engine up, and of those that are timed.
type series struct {
	WarmUp []params `json:"warm_up"`
	Timed  []params `json:"timed"`
}

type write struct {
	Name   string `json:"name"`
	Params params `json:"params"`
}

// id is a node's key, which we take as text and the peers as a number.
type id int32

func (i id) String() string { return strconv.Itoa(int(i)) }

const (
	warmUpRuns = 60
	timedRuns  = 51
	day        = 24 * time.Hour
)

var (
	start = time.UnixMilli(social.Start).UTC()
	end   = time.UnixMilli(social.End).UTC()
)

// chooser draws parameters and writes for a network.
type chooser struct {
	*social.Network
	rng *rand.Rand
}

// readKinds says how to draw each read's parameters, given the person or message that it is about.
// Names, tags and countries are among the common ones, so that most answers have rows.
var readKinds = []struct {
	name string
	draw func(c chooser, person, message int32) params
}{
	{"ic1", func(c chooser, p, _ int32) params {
		return params{"person": p, "name": social.FirstName(c.rng.Int32N(40))}
	}},
	{"ic2", func(c chooser, p, _ int32) params { return params{"person": p, "until": c.lateDay()} }},
	{"ic3", func(c chooser, p, _ int32) params {
		two := c.rng.Perm(6)
		x, y := social.CountryName(int32(two[0])), social.CountryName(int32(two[1]))
		return params{"person": p, "x": x, "y": y, "start": c.earlyDay(), "days": 120 + c.rng.IntN(240)}
	}},
	{"ic4", func(c chooser, p, _ int32) params {
		return params{"person": p, "start": c.lateDay(), "days": 30 + c.rng.IntN(30)}
	}},
	{"ic5", func(c chooser, p, _ int32) params { return params{"person": p, "since": c.lateDay()} }},
	{"ic6", func(c chooser, p, _ int32) params {
		return params{"person": p, "tag": social.TagName(c.rng.Int32N(50))}
	}},
	{"ic7", aPerson},
	{"ic8", aPerson},
	{"ic9", func(c chooser, p, _ int32) params { return params{"person": p, "until": c.lateDay()} }},
	{"ic10", func(c chooser, p, _ int32) params { return params{"person": p, "month": 1 + c.rng.IntN(12)} }},
	{"ic11", func(c chooser, p, _ int32) params {
		return params{"person": p, "country": social.CountryName(c.rng.Int32N(12)), "year": 2010 + c.rng.IntN(12)}
	}},
	{"ic12", func(c chooser, p, _ int32) params {
		return params{"person": p, "tagClass": social.TagClassName(1 + c.rng.Int32N(20))}
	}},
	{"ic13", twoPeople},
	{"ic14", twoPeople},
	{"is1", aPerson},
	{"is2", aPerson},
	{"is3", aPerson},
	{"is4", aMessage},
	{"is5", aMessage},
	{"is6", aMessage},
	{"is7", aMessage},
}

func aPerson(_ chooser, person, _ int32) params   { return params{"person": person} }
func aMessage(_ chooser, _, message int32) params { return params{"message": message} }

func twoPeople(c chooser, a, _ int32) params {
	return params{"a": a, "b": (a + 1 + c.rng.Int32N(c.Person.Count-1)) % c.Person.Count}
}

// earlyDay draws a day from the first two of the network's three years.
func (c chooser) earlyDay() time.Time { return start.Add(time.Duration(c.rng.IntN(730)) * day) }

// lateDay draws a day from the last two years.
func (c chooser) lateDay() time.Time { return c.earlyDay().Add(365 * day) }

func (c chooser) node(t social.Nodes) int32 { return t.First + c.rng.Int32N(t.Count) }

// chooseReads draws the parameters of the reads that are wanted. A read's parameters
// do not depend on which others are.
func chooseReads(n *social.Network, seed uint64, wanted func(string) bool) []read {
	var reads []read
	for i, kind := range readKinds {
		if !wanted(kind.name) {
			continue
		}
		c := chooser{n, rand.New(rand.NewPCG(seed, uint64(i)))}
		people, seen := c.rng.Perm(int(n.Person.Count)), map[int32]bool{}
		draw := func(runs int) (drawn []params) {
			for len(drawn) < runs {
				message := c.node(n.Message)
				if kind.name == "is7" { // Most messages have no reply.
					message = n.ReplyOf.To[c.rng.IntN(len(n.ReplyOf.To))]
				}
				if !seen[message] {
					drawn = append(drawn, kind.draw(c, int32(people[len(seen)]), message))
					seen[message] = true
				}
			}
			return drawn
		}
		reads = append(reads, read{
			Name: kind.name, First: draw(1)[0],
			Warm: series{draw(warmUpRuns), draw(timedRuns)}, Written: series{draw(warmUpRuns), draw(timedRuns)},
		})
	}
	return reads
}

// writeMix is repeated for as many writes as are wanted.
var writeMix = []string{
	"post", "like", "reply", "join", "like", "reply", "befriend", "like", "join", "unlike",
	"post", "like", "reply", "join", "like", "reply", "befriend", "like", "rename", "unfriend",
}

// chooseWrites draws writes that happen over the network's last year. None makes a
// parallel edge, on which the two query languages differ.
func chooseWrites(n *social.Network, seed uint64, count int) []write {
	c := chooser{n, rand.New(rand.NewPCG(seed, uint64(len(readKinds))))}
	newLike, newMember := c.newEdges(n.Likes, n.Person, n.Message), c.newEdges(n.HasMember, n.Forum, n.Person)
	newFriend := c.newEdges(n.Knows, n.Person, n.Person)
	writes := make([]write, count)
	for i := range writes {
		name, text := writeMix[i%len(writeMix)], fmt.Sprint("Written as number ", i)
		at := end.Add(-365 * day / time.Duration(count) * time.Duration(count-i)).Truncate(time.Millisecond)
		var p params
		switch name {
		case "post", "reply":
			num, country := n.TagClass.First+n.TagClass.Count+int32(i), n.Country(c.rng.Int32N(social.Countries))
			p = params{"num": num, "id": id(num), "author": id(c.node(n.Person)), "country": id(country), "text": text, "at": at}
			if name == "post" {
				p["forum"], p["tag"] = id(c.node(n.Forum)), id(c.node(n.Tag))
			} else {
				p["parent"] = id(c.olderMessage())
			}
		case "like":
			p = newLike(at)
		case "join":
			p = newMember(at)
		case "befriend":
			p = newFriend(at)
		case "rename":
			p = params{"num": c.node(n.Person), "text": text}
		case "unlike":
			p = c.oldEdge(n.Likes)
		case "unfriend":
			p = c.oldEdge(n.Knows)
		}
		writes[i] = write{name, p}
	}
	return writes
}

// olderMessage draws a message from before the time of the writes. Messages lie in the order of their threads' times.
func (c chooser) olderMessage() int32 { return c.Message.First + c.rng.Int32N(c.Message.Count/2) }

func (c chooser) oldEdge(edges social.Edges) params {
	i := c.rng.IntN(len(edges.From))
	return params{"from": id(edges.From[i]), "to": id(edges.To[i])}
}

// newEdges returns a function that draws two nodes which no edge of a type joins yet.
func (c chooser) newEdges(edges social.Edges, from, to social.Nodes) func(time.Time) params {
	pair := func(a, b int32) int64 { return int64(min(a, b))<<32 | int64(max(a, b)) }
	old, added := make([]int64, len(edges.From)), map[int64]bool{}
	for i := range old {
		old[i] = pair(edges.From[i], edges.To[i])
	}
	slices.Sort(old)
	return func(at time.Time) params {
		for {
			a, b := c.node(from), c.node(to)
			if to.Name == c.Message.Name {
				b = c.olderMessage()
			}
			if _, found := slices.BinarySearch(old, pair(a, b)); !found && a != b && !added[pair(a, b)] {
				added[pair(a, b)] = true
				return params{"from": id(a), "to": id(b), "at": at}
			}
		}
	}
}
