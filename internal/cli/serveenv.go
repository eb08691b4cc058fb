package cli

import (
	"encoding/json"
	"errors"
	"os"
	"strconv"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
	"github.com/omnigraph-go/omnigraph/server"
)

const (
	tokenVariable        = "OMNIGRAPH_SERVER_BEARER_TOKEN"
	tokensFileVariable   = "OMNIGRAPH_SERVER_BEARER_TOKENS_FILE"
	tokensJSONVariable   = "OMNIGRAPH_SERVER_BEARER_TOKENS_JSON"
	tokensSecretVariable = "OMNIGRAPH_SERVER_BEARER_TOKENS_AWS_SECRET"
)

func envText(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// envSwitch is on unless its value says otherwise.
func envSwitch(name string) bool {
	switch strings.ToLower(envText(name)) {
	case "", "0", "false", "no", "off":
		return false
	}
	return true
}

// envNumber returns zero for a variable that is not set.
func envNumber[N ~int | ~int64](name string, parse func(string) (N, error)) (N, error) {
	text := envText(name)
	if text == "" {
		return 0, nil
	}
	n, err := parse(text)
	if err == nil && n <= 0 {
		err = errors.New("it must be above zero")
	}
	if err != nil {
		return 0, api.Errorf(api.Invalid, "%s is %q: %v", name, text, err)
	}
	return n, nil
}

// tokensFromEnv returns each actor's token. No error quotes what it has read.
func (a *app) tokensFromEnv() (_ map[string]string, err error) {
	if envText(tokensSecretVariable) != "" {
		return nil, api.Errorf(api.Invalid, "%s is not supported: have the secret's JSON put in %s, or in a file that %s names", tokensSecretVariable, tokensJSONVariable, tokensFileVariable)
	}
	source, text := tokensJSONVariable, envText(tokensJSONVariable)
	if path := envText(tokensFileVariable); path != "" {
		source = nameOf(path)
		if text, err = a.readText(path, ""); err != nil {
			return nil, err
		}
	} else if text == "" {
		text = "{}"
	}
	var given map[string]string
	if json.Unmarshal([]byte(text), &given) != nil {
		return nil, api.Errorf(api.Invalid, `%s must hold a JSON object of actors and their tokens, as {"importer": "TOKEN"}`, source)
	}
	tokens := map[string]string{}
	if token := envText(tokenVariable); token != "" {
		tokens["default"] = token
	}
	for actor, token := range given {
		actor = strings.TrimSpace(actor)
		if _, twice := tokens[actor]; twice {
			return nil, api.Errorf(api.Invalid, "the actor %q is given two tokens: see %s and %s", actor, source, tokenVariable)
		}
		tokens[actor] = token
	}
	return tokens, nil
}

func limitsFromEnv() (l server.Limits, _ error) {
	count := func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil {
			return 0, errors.New("write a whole number")
		}
		return n, nil
	}
	var errs [12]error
	l.ActorRequests, errs[0] = envNumber("OMNIGRAPH_PER_ACTOR_REQUESTS_MAX", count)
	l.ActorWrites, errs[1] = envNumber("OMNIGRAPH_PER_ACTOR_INFLIGHT_MAX", count)
	l.ActorQueries, errs[2] = envNumber("OMNIGRAPH_PER_ACTOR_QUERIES_MAX", count)
	l.ActorBytes, errs[3] = envNumber("OMNIGRAPH_PER_ACTOR_BYTES_MAX", parseSize)
	l.BodyBytes, errs[4] = envNumber("OMNIGRAPH_BODY_BYTES_MAX", parseSize)
	l.InlineLoadBytes, errs[5] = envNumber("OMNIGRAPH_INLINE_LOAD_BYTES_MAX", parseSize)
	l.QueryMemory, errs[6] = envNumber("OMNIGRAPH_QUERY_MEMORY_MAX", parseSize)
	l.QueryTimeout, errs[7] = envNumber("OMNIGRAPH_QUERY_TIMEOUT", parseDuration)
	l.StallTimeout, errs[8] = envNumber("OMNIGRAPH_STALL_TIMEOUT", parseDuration)
	l.ShutdownTimeout, errs[9] = envNumber("OMNIGRAPH_SHUTDOWN_TIMEOUT", parseDuration)
	l.TotalQueryMemory, errs[10] = envNumber("OMNIGRAPH_TOTAL_QUERY_MEMORY_MAX", parseSize)
	l.LoadBytes, errs[11] = envNumber("OMNIGRAPH_LOAD_BYTES_MAX", parseSize)
	return l, errors.Join(errs[:]...)
}
