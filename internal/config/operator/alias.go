package operator

import (
	"encoding/json"
	"maps"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// Alias is a personal name for a stored query on a server.
type Alias struct {
	Server string `yaml:"server"`
	Graph  string `yaml:"graph"`
	Query  string `yaml:"query"`
	// Args names the parameters that the alias's arguments give, in order.
	Args   []string       `yaml:"args"`
	Params map[string]any `yaml:"params"`
	Format string         `yaml:"format"`
}

// Alias returns the alias with a name.
func (c *Config) Alias(name string) (Alias, error) { return entry(c, "aliases", c.Aliases, name) }

// Bind returns the parameters of a call: the alias's own, then the arguments, then
// those of a JSON object, each over the last. An argument is JSON if it can be, and
// otherwise a text.
func (a Alias) Bind(args []string, object json.RawMessage) (json.RawMessage, error) {
	if len(args) > len(a.Args) {
		return nil, fault.New(fault.Invalid, "too many arguments: the alias takes [%s], and got %d", strings.Join(a.Args, ", "), len(args))
	}
	params := map[string]any{}
	maps.Copy(params, a.Params)
	for i, arg := range args {
		if params[a.Args[i]] = arg; json.Valid([]byte(arg)) {
			params[a.Args[i]] = json.RawMessage(arg)
		}
	}
	var given map[string]json.RawMessage
	if object != nil {
		if err := json.Unmarshal(object, &given); err != nil {
			return nil, fault.Mark(fault.Invalid, err)
		}
	}
	for name, value := range given {
		params[name] = value
	}
	text, err := json.Marshal(params)
	return text, fault.Mark(fault.Invalid, err)
}
