package social

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

const (
	membersPerForum = 12
	repliesPerPost  = 1.8 // the mean, for a post that is no photo
	vocabulary      = 4000
)

type forumKind uint8

// Everyone has a wall. Only the moderator posts on a wall or in an album, and any member in a group.
const (
	wall forumKind = iota
	album
	group
)

type forum struct {
	kind      forumKind
	moderator int32
	topic     int32
	members   []int32
}

type message struct {
	created        int64
	author         int32
	comment, photo bool
}

func (g *generator) makeForums() {
	forums := make([]forum, g.Forum.Count)
	g.forums = forums
	g.Forum.header = "title"
	g.Forum.row = func(line []byte, i int32) []byte {
		return fmt.Appendf(line, "%s %s of %s", [...]string{"Wall", "Album", "Group"}[forums[i].kind], name(i), name(forums[i].moderator))
	}
	for i := range g.Forum.Count {
		f := &forums[i]
		f.moderator = i
		if i >= g.Person.Count {
			f.kind, f.moderator = album, g.byActivity.draw(g.rng)
			if g.chance(0.4) {
				f.kind = group
			}
		}
		f.topic = g.oneOf(g.people[f.moderator].interests)
		size, stranger := min(membersPerForum*g.heavy(0.6), float64(len(g.people[f.moderator].friends))), 0.0
		if f.kind == group {
			size, stranger = membersPerForum*1.5*g.heavy(1.2), 0.6
		}
		for range 1 + g.about(size) {
			f.members = append(f.members, g.near(f.moderator, stranger))
		}
		f.members = distinct(f.members)
		g.HasModerator.add(g.Forum.First+i, f.moderator)
		for _, member := range f.members {
			g.HasMember.addWith(g.Forum.First+i, member, g.after(Start))
		}
	}
}

// makeMessages makes thread after thread, in the order of their posts' times.
func (g *generator) makeMessages() []message {
	var byTraffic weighted
	for i, f := range g.forums {
		byTraffic.add(int32(i), float64(len(f.members)))
	}
	messages := make([]message, 0, g.Message.Count)
	for len(messages) < cap(messages) {
		messages = g.appendThread(messages, byTraffic.draw(g.rng))
	}
	g.Message.header = "kind,image,content,created"
	g.Message.row = func(line []byte, i int32) []byte { return messages[i].appendRow(line, i) }
	return messages
}

// appendThread adds a post and as many of its replies as the slice has room for.
func (g *generator) appendThread(messages []message, forumIndex int32) []message {
	f, first := &g.forums[forumIndex], int32(len(messages))
	step := (End - Start) / int64(g.Message.Count)
	post := message{created: Start + int64(first)*step + g.rng.Int64N(step), author: f.moderator, photo: f.kind == album}
	if f.kind == group {
		post.author = g.oneOf(f.members)
	}
	g.ContainerOf.add(g.Forum.First+forumIndex, g.Message.First+first)
	if post.photo {
		return g.appendMessage(messages, post, f, 0)
	}
	messages = g.appendMessage(messages, post, f, 1+g.rng.IntN(3))
	for range min(g.about(repliesPerPost*g.heavy(1.2)), cap(messages)-len(messages)) {
		parent := first
		if g.chance(0.6) {
			parent += g.rng.Int32N(int32(len(messages)) - first)
		}
		reply := message{created: g.soonAfter(messages[parent].created), author: g.oneOf(f.members), comment: true}
		if g.chance(0.6) {
			reply.author = g.near(messages[parent].author, 0)
		}
		g.ReplyOf.add(g.Message.First+int32(len(messages)), g.Message.First+parent)
		messages = g.appendMessage(messages, reply, f, int(g.skewed(3, 2)))
	}
	return messages
}

// appendMessage adds a message, with up to so many tags: the forum's topic, its
// author's interests, or what is popular.
func (g *generator) appendMessage(messages []message, m message, f *forum, tags int) []message {
	key, author := g.Message.First+int32(len(messages)), &g.people[m.author]
	g.HasCreator.add(key, m.author)
	g.SentFrom.add(key, g.Country(g.homeOrAbroad(author, 0.08)))
	first := len(g.HasTag.To)
	for range tags {
		tag := f.topic
		if r := g.rng.Float64(); r < 0.4 {
			tag = g.oneOf(author.interests)
		} else if r < 0.7 {
			tag = g.tag(author.country)
		}
		if !slices.Contains(g.HasTag.To[first:], tag) {
			g.HasTag.add(key, tag)
		}
	}
	return append(messages, m)
}

// appendRow makes up the text from the message's offset, so that no text is held in memory.
func (m message) appendRow(line []byte, i int32) []byte {
	if m.photo {
		return appendTime(fmt.Appendf(line, "post,photo%d.jpg,,", i), m.created)
	}
	var source rand.PCG
	source.Seed(uint64(i), 15)
	kind, words := "post,,", 8+source.Uint64()%24
	if m.comment {
		kind, words = "comment,,", 1+source.Uint64()%12
	}
	line = append(line, kind...)
	for range words {
		r := source.Uint64()
		line = append(appendWord(line, int32((r>>32)%(1+r%vocabulary))), ' ')
	}
	line[len(line)-1] = ','
	return appendTime(line, m.created)
}

// makeLikes gives most likes to a few messages, and from friends of their authors.
func (g *generator) makeLikes(messages []message, likes int) {
	byAppeal := g.rng.Perm(len(messages))
	for _, pair := range pairs(likes, func() (liker, i int32, ok bool) {
		i = int32(byAppeal[g.skewed(g.Message.Count, 2.5)])
		liker = g.near(messages[i].author, 0.25)
		return liker, i, liker != messages[i].author
	}) {
		g.Likes.addWith(pair[0], g.Message.First+pair[1], g.soonAfter(messages[pair[1]].created))
	}
}
