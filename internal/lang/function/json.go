package function

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/lang/catalog"
	"github.com/omnigraph-go/omnigraph/internal/lang/value"
	"github.com/omnigraph-go/omnigraph/internal/lang/vec"
)

// jsonStep goes into an object by key or, if the index is not negative, into an array.
type jsonStep struct {
	key   string
	index int
}

var jsonStepText = regexp.MustCompile(`^(?:\."([^"]*)"|\.([^.\["*]+)|\[(\d{1,9})\])`)

func parseJSONPath(path string) (steps []jsonStep, _ error) {
	rest, ok := strings.CutPrefix(path, "$")
	for ok && rest != "" {
		parts := jsonStepText.FindStringSubmatch(rest)
		if ok = parts != nil; !ok {
			break
		}
		step := jsonStep{parts[1] + parts[2], -1}
		if parts[3] != "" {
			step.index, _ = strconv.Atoi(parts[3])
		}
		steps, rest = append(steps, step), rest[len(parts[0]):]
	}
	if !ok {
		return nil, fmt.Errorf(`%s is not a JSON path; write one such as "$.a.b[0]"`, value.Describe(path))
	}
	return steps, nil
}

func jsonAt(args []Arg) (Func, error) {
	paths := &lastParsed[[]jsonStep]{parse: parseJSONPath}
	_, err := paths.check(args)
	return Func{Type: plain(catalog.String).OrNull(true), Fallible: true, size: sizeOfAll, kernel: func(out *vec.Vec, args []*vec.Vec, i int) error {
		steps, err := paths.of(args[1].Strings[i])
		if err != nil {
			return err
		}
		text := []byte(args[0].Strings[i])
		if !json.Valid(text) {
			return fmt.Errorf("%s is not JSON", value.Describe(args[0].Strings[i]))
		}
		found := followJSON(bytes.TrimSpace(text), steps)
		s := string(found)
		if s == "" || s == "null" {
			out.AppendNull()
			return nil
		}
		if s[0] == '"' {
			err = json.Unmarshal(found, &s)
		}
		out.Strings = append(out.Strings, s)
		return err
	}}, err
}

// followJSON returns the text at the end of some steps into valid JSON, or nil.
func followJSON(text json.RawMessage, steps []jsonStep) json.RawMessage {
	for _, step := range steps {
		var object map[string]json.RawMessage
		var array []json.RawMessage
		switch {
		case step.index < 0 && json.Unmarshal(text, &object) == nil:
			text = object[step.key]
		case step.index >= 0 && json.Unmarshal(text, &array) == nil && step.index < len(array):
			text = array[step.index]
		default:
			return nil
		}
	}
	return text
}
