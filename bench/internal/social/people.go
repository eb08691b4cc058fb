package social

import (
	"fmt"
	"time"
)

const (
	firstNames         = 600
	lastNames          = 2000
	interestsPerPerson = 20
	// friendsPerPerson is the mean degree. The most active people have some twenty times as many.
	friendsPerPerson = 30
	leastFriends     = 2
)

type person struct {
	country, firstName, lastName int32
	birthday, created            int64
	activity                     float64
	favourite                    int32 // the first of the interests to be drawn
	interests, friends           []int32
}

// FirstName is a first name, by its number. The lower that is, the more people have it.
func FirstName(i int32) string { return name(i) + "n" }

func (p *person) appendRow(line []byte, key int32) []byte {
	first := FirstName(p.firstName)
	line = fmt.Appendf(line, "%s,%sson,%s,", first, name(p.lastName), [...]string{"female", "male"}[p.firstName%2])
	line = time.UnixMilli(p.birthday).UTC().AppendFormat(line, time.DateOnly)
	line = append(appendTime(append(line, ','), p.created), `,"[`...)
	for i, host := range []string{"com", "net", "org"}[:1+key%3] {
		if i > 0 {
			line = append(line, ',')
		}
		line = fmt.Appendf(line, `""%s%d@example.%s""`, first, key, host)
	}
	return fmt.Appendf(line, `]","[""en"",""%s""]"`, syllables[int(p.country)%len(syllables)])
}

func (g *generator) makePeople() {
	people := make([]person, g.Person.Count)
	g.people = people
	g.Person.header = "firstName,lastName,gender,birthday,created,emails,languages"
	g.Person.row = func(line []byte, i int32) []byte { return people[i].appendRow(line, i) }
	for key := range g.Person.Count {
		p := &people[key]
		*p = person{
			country: g.skewed(Countries, 2.2), firstName: g.skewed(firstNames, 2.5), lastName: g.skewed(lastNames, 2),
			birthday: (3650 + g.rng.Int64N(7300)) * day, created: Start - g.rng.Int64N(365*day),
			activity: min(g.heavy(1.1), 40),
		}
		if g.chance(0.5) {
			p.firstName = (p.firstName + p.country*(firstNames/Countries)) % firstNames
		}
		g.byActivity.add(key, p.activity)
		g.LivesIn.add(key, g.city(p.country))
		g.makeInterests(key)
		g.makeCareer(key)
	}
}

func (g *generator) makeInterests(key int32) {
	p := &g.people[key]
	for range 1 + g.about(interestsPerPerson*g.heavy(0.7)) {
		p.interests = append(p.interests, g.tag(p.country))
	}
	p.favourite = p.interests[0]
	p.interests = distinct(p.interests)
	for _, tag := range p.interests {
		g.HasInterest.add(key, tag)
	}
}

func (g *generator) makeCareer(key int32) {
	p := &g.people[key]
	adult := int64(time.UnixMilli(p.birthday).UTC().Year() + 18)
	if g.chance(0.8) {
		g.StudyAt.addWith(key, g.university(g.homeOrAbroad(p, 0.1)), adult+g.rng.Int64N(4))
	}
	var companies []int32
	for range g.rng.IntN(5) {
		companies = append(companies, g.company(g.homeOrAbroad(p, 0.15)))
	}
	for _, company := range distinct(companies) {
		g.WorkAt.addWith(key, company, adult+g.rng.Int64N(2023-adult))
	}
}

// homeOrAbroad gives the number of a person's country, or with some chance draws one.
func (g *generator) homeOrAbroad(p *person, abroad float64) int32 {
	if g.chance(abroad) {
		return g.skewed(Countries, 2)
	}
	return p.country
}

// makeFriends joins people in proportion to their activity: most within a country,
// some by a favourite tag, and the rest anyhow. Everyone gets a friend or two first.
func (g *generator) makeFriends() {
	byCountry, byTag := make([]weighted, Countries), make([]weighted, g.Tag.Count)
	for key, p := range g.people {
		byCountry[p.country].add(int32(key), p.activity)
		byTag[p.favourite-g.Tag.First].add(int32(key), p.activity)
	}
	var turn int32
	friendships := pairs(len(g.people)*friendsPerPerson/2, func() (a, b int32, ok bool) {
		a, among := turn/leastFriends, &g.byActivity
		if turn++; a >= g.Person.Count {
			a = g.byActivity.draw(g.rng)
			switch r := g.rng.Float64(); {
			case r < 0.6:
				among = &byCountry[g.people[a].country]
			case r < 0.8:
				among = &byTag[g.people[a].favourite-g.Tag.First]
			}
		}
		b = among.draw(g.rng)
		return min(a, b), max(a, b), a != b
	})
	for _, pair := range friendships {
		a, b := pair[0], pair[1]
		if g.chance(0.5) {
			a, b = b, a
		}
		g.Knows.addWith(a, b, g.after(Start))
		g.people[a].friends = append(g.people[a].friends, b)
		g.people[b].friends = append(g.people[b].friends, a)
	}
}

// near draws one of a person's friends, or with some chance anyone.
func (g *generator) near(key int32, stranger float64) int32 {
	if friends := g.people[key].friends; len(friends) > 0 && !g.chance(stranger) {
		return g.oneOf(friends)
	}
	return g.byActivity.draw(g.rng)
}
