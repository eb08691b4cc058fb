package yamlfile

import (
	"reflect"
	"strings"
	"testing"
)

type sample struct {
	Count  int               `yaml:"count"`
	On     *bool             `yaml:"on"`
	Names  []string          `yaml:"names"`
	Sizes  map[string]string `yaml:"sizes"`
	Values map[string]any    `yaml:"values"`
}

func TestDecode(t *testing.T) {
	var got sample
	f := Decode("s.yaml", []byte("\ufeffcount: 3\r\non: false\r\nnames: &n [a, 7]\r\nsizes:\r\nvalues: {day: 2026-01-31, n: *n, x: 1.5}\r\n"), &got)
	want := sample{3, new(false), []string{"a", "7"}, nil, map[string]any{"day": "2026-01-31", "n": []any{"a", 7}, "x": 1.5}}
	if f.Faults != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, f.Faults)
	}
	for path, place := range map[string]string{"names[1]": "s.yaml:3:15", "sizes.bolt.width": "s.yaml:4:1", "absent": "s.yaml"} {
		if got := f.Place(path); got != place {
			t.Errorf("%s is at %s, want %s", path, got, place)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]Fault{
		"count: 1.5":              {Malformed, "count", "s.yaml:1:1: count must be a whole number"},
		"on: 3":                   {Malformed, "on", "true or false"},
		"names: a":                {Malformed, "names", "must be a list"},
		"names: [[a]]":            {Malformed, "names[0]", "s.yaml:1:9:"},
		"values: {a: &l [*l]}":    {Malformed, "values.a[0]", "single value"},
		"sizes:\n  a: x\n  a: y":  {DuplicateKey, "sizes.a", "s.yaml:3:3:"},
		"\ncuont: 1":              {UnknownKey, "cuont", "s.yaml:2:1: cuont is not a known key: those here are count, on,"},
		"- a":                     {Malformed, "", "key: value"},
		"count: 1\n---\ncount: 2": {Malformed, "", "more than one"},
		"\nnames: [caf\xe9]":      {Malformed, "", "s.yaml: line 2"},
	} {
		got := Decode("s.yaml", []byte(text), new(sample)).Faults
		if len(got) != 1 || got[0].Kind != want.Kind || got[0].Path != want.Path || !strings.Contains(got[0].Message, want.Message) {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}
