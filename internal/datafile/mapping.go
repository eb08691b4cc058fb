package datafile

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/omnigraph-go/omnigraph/internal/config/yamlfile"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// A Mapping says how each of several files is read, where options can speak only
// of all of them. [Infer] proposes one, and people keep and edit it as YAML.
type Mapping struct {
	CreateNodes bool          `yaml:"create_nodes,omitempty"`
	Files       []FileMapping `yaml:"files"`
}

// A FileMapping is the entry for some files. The first entry that matches a file counts.
// Fields without a comment mean what those of [Options] do.
type FileMapping struct {
	File string `yaml:"file"` // see matchesFile
	Type string `yaml:"type,omitempty"`
	// Types has the edge type for each value of a :TYPE column.
	Types map[string]string `yaml:"types,omitempty"`

	Encoding   string   `yaml:"encoding,omitempty"`
	Delimiter  string   `yaml:"delimiter,omitempty"`
	Quote      string   `yaml:"quote,omitempty"`
	Escape     string   `yaml:"escape,omitempty"`
	HeaderLine int      `yaml:"header_line,omitempty"`
	Columns    []string `yaml:"columns,omitempty,flow"`
	Decimal    string   `yaml:"decimal,omitempty"`
	DateOrder  string   `yaml:"date_order,omitempty"`
	Nulls      []string `yaml:"nulls,omitempty,flow"`
	// Missing has words that mean null except in a String, as NA does beside Namibia's code.
	Missing       []string `yaml:"missing,omitempty,flow"`
	TruncateTimes bool     `yaml:"truncate_times,omitempty"`
	RawText       bool     `yaml:"raw_text,omitempty"`
	// FloatIDs lets 7.0 name the node whose ID is 7, in a type that has no key to say that its IDs are integers.
	FloatIDs bool `yaml:"float_ids,omitempty"`
	// JSONText lets a JSON value of any type fill a String, as it is written.
	JSONText bool              `yaml:"json_text,omitempty"`
	Map      map[string]string `yaml:"map,omitempty"`
}

// ParseMapping reads the text of a mapping, which may be empty. Its faults are given under name.
func ParseMapping(name, text string) (m Mapping, _ error) {
	if text == "" {
		return m, nil
	}
	file := yamlfile.Decode(name, []byte(text), &m)
	if len(file.Faults) > 0 {
		return Mapping{}, fault.New(fault.Invalid, "%s", file.Faults[0].Message)
	}
	for i, f := range m.Files {
		switch place := file.Place(fmt.Sprintf("files[%d]", i)); {
		case f.File == "":
			return Mapping{}, fault.New(fault.Invalid, "%s: the entry names no file; give it a line such as `file: parts.csv`", place)
		case slices.Contains(f.Nulls, "") || slices.Contains(f.Missing, ""):
			return Mapping{}, fault.New(fault.Invalid, `%s: YAML reads a bare NULL as nothing; write it in quotes, as in nulls: ["NULL"]`, place)
		}
	}
	return m, nil
}

// String returns the mapping as YAML.
func (m Mapping) String() string {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(m); err != nil {
		panic(err) // it holds only strings, numbers and booleans
	}
	return text.String()
}

// matchesFile reports whether a pattern names a file. It may be the file's name with
// or without its extension, follow the names of the nearest folders, and hold * and ?.
func matchesFile(pattern, name string) bool {
	pattern = path.Clean(strings.ReplaceAll(pattern, `\`, "/"))
	tail := lastParts(name, 1+strings.Count(pattern, "/"))
	stem, _ := splitName(name)
	matched, _ := path.Match(pattern, tail) // a name that is no valid pattern is compared as it is
	return matched || pattern == tail || pattern == stem
}

// lastParts returns the last n names of a path.
func lastParts(name string, n int) string {
	parts := strings.Split(path.Clean(strings.ReplaceAll(name, `\`, "/")), "/")
	return strings.Join(parts[max(0, len(parts)-n):], "/")
}
