package social

import "fmt"

const (
	continents = 6
	// Countries is how many countries there are. The lower its number, the more people a country has.
	Countries        = 60
	citiesPerCountry = 10
	cities           = Countries * citiesPerCountry

	// Organisations come in rounds, each of a university and a company for every country.
	organisationsPerRound = 2 * Countries

	// The classes form a complete tree, with the root at 0 and four levels.
	subclasses = 4
	tagClasses = 1 + 4 + 16 + 64
)

// CountryName is the name of a country, by its number.
func CountryName(i int32) string { return name(i) + "land" }

// TagName is the name of a tag, by its offset among the tags. The lower that is, the more the tag is used.
func TagName(i int32) string { return name(i) + "_" + name(i%97) }

// TagClassName is the name of a class, by its offset among the classes, which go level by level.
func TagClassName(i int32) string { return name(i) + "Kind" }

// Country is the key of a country, by its number.
func (n *Network) Country(i int32) int32 { return n.Place.First + continents + i }

// city draws the key of one of a country's cities.
func (g *generator) city(country int32) int32 {
	return g.Country(Countries) + country*citiesPerCountry + g.skewed(citiesPerCountry, 2)
}

// university draws the key of one of a country's universities.
func (g *generator) university(country int32) int32 {
	round := g.skewed(g.Organisation.Count/organisationsPerRound, 2)
	return g.Organisation.First + round*organisationsPerRound + country
}

func (g *generator) company(country int32) int32 { return g.university(country) + Countries }

// makePlaces makes the places, and the organisations in them. A university is based
// in a city and a company in a country.
func (g *generator) makePlaces() {
	g.Place.header = "name,kind"
	g.Place.row = func(line []byte, i int32) []byte {
		switch {
		case i < continents:
			return fmt.Appendf(line, "%sia,continent", name(i))
		case i < continents+Countries:
			return fmt.Appendf(line, "%s,country", CountryName(i-continents))
		default:
			return fmt.Appendf(line, "%ston,city", name(i))
		}
	}
	for i := range int32(Countries) {
		g.PartOf.add(g.Country(i), g.Place.First+i%continents)
	}
	for i := range int32(cities) {
		g.PartOf.add(g.Country(Countries)+i, g.Country(i/citiesPerCountry))
	}

	g.Organisation.header = "name"
	g.Organisation.row = func(line []byte, i int32) []byte {
		if i%organisationsPerRound < Countries {
			return fmt.Appendf(line, "%s_University", name(i))
		}
		return fmt.Appendf(line, "%s_Works", name(i))
	}
	for i := range g.Organisation.Count {
		place := g.Country(i % Countries)
		if i%organisationsPerRound < Countries {
			place = g.city(i % Countries)
		}
		g.BasedIn.add(g.Organisation.First+i, place)
	}
}

func (g *generator) makeTags() {
	g.TagClass.header = "name"
	g.TagClass.row = func(line []byte, i int32) []byte { return append(line, TagClassName(i)...) }
	for i := int32(1); i < tagClasses; i++ {
		g.SubclassOf.add(g.TagClass.First+i, g.TagClass.First+(i-1)/subclasses)
	}
	g.Tag.header = "name"
	g.Tag.row = func(line []byte, i int32) []byte { return append(line, TagName(i)...) }
	for i := range g.Tag.Count {
		g.HasType.add(g.Tag.First+i, g.TagClass.First+1+g.skewed(tagClasses-1, 1.3))
	}
}

// tag draws the key of a tag that is popular everywhere, or else in one country.
func (g *generator) tag(country int32) int32 {
	i := g.skewed(g.Tag.Count, 3)
	if g.chance(0.4) {
		i = (i + country*(g.Tag.Count/Countries)) % g.Tag.Count
	}
	return g.Tag.First + i
}
