package localembed

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/omnigraph-go/omnigraph/internal/embedding"
	"github.com/omnigraph-go/omnigraph/internal/fault"
	"github.com/omnigraph-go/omnigraph/localembed/internal/bert"
	"github.com/omnigraph-go/omnigraph/localembed/internal/wordpiece"
)

const (
	configFile  = "config.json"
	weightsFile = "model.safetensors"
)

// files gives the path of a model's file, or [fs.ErrNotExist] if it has none of that name.
type files func(name string) (path string, err error)

func inFolder(folder string) files {
	return func(name string) (string, error) {
		path := filepath.Join(folder, filepath.FromSlash(name))
		_, err := os.Stat(path)
		return path, err
	}
}

// use calls do with the path of a file, and reports whether there is one.
func (f files) use(name string, do func(path string) error) (found bool, _ error) {
	path, err := f(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err == nil {
		err = fault.Mark(fault.Invalid, do(path))
	}
	if err != nil {
		return true, fmt.Errorf("%s: %w", name, err)
	}
	return true, nil
}

func (f files) parse(name string, parse func(data []byte) error) (found bool, _ error) {
	return f.use(name, func(path string) error {
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		return parse(data)
	})
}

// decode reads a JSON file that a model need not have.
func (f files) decode(name string, into any) error {
	_, err := f.parse(name, func(data []byte) error { return json.Unmarshal(data, into) })
	return err
}

func lacks(name string) error { return fault.New(fault.Invalid, "it has no %s", name) }

// load reads a model's files, the weights last.
func (e *encoder) load(f files) error {
	var config bert.Config
	found, err := f.parse(configFile, func(data []byte) (err error) {
		if config, err = bert.ParseConfig(data); err != nil {
			return fmt.Errorf("%w: choose a model such as %s, or serve this one through the openai-compatible provider", err, embedding.DefaultLocalModel)
		}
		return nil
	})
	if err != nil || !found {
		return cmp.Or(err, lacks(configFile))
	}
	e.dim, e.maxTokens = config.Hidden, config.Positions
	for _, step := range []func(files) error{e.loadPooling, e.loadPrompts, e.loadTokenizer} {
		if err := step(f); err != nil {
			return err
		}
	}
	if e.tokenizer.Size() > config.Vocabulary {
		return fault.New(fault.Invalid, "its tokenizer has %d tokens, and %s only %d", e.tokenizer.Size(), configFile, config.Vocabulary)
	}
	found, err = f.use(weightsFile, func(path string) (err error) {
		e.model, err = bert.Load(config, path)
		return err
	})
	if !found {
		return lacks(weightsFile + ", which is the only form of weights that can be read")
	}
	return err
}

// loadPooling reads the modules that follow the transformer. A model that lists none is pooled by the mean.
func (e *encoder) loadPooling(f files) error {
	var modules []struct{ Type, Path string }
	if err := f.decode("modules.json", &modules); err != nil {
		return err
	}
	for _, module := range modules {
		switch kind := module.Type[strings.LastIndex(module.Type, ".")+1:]; {
		case kind == "Transformer" && module.Path == "", kind == "Normalize":
		case kind == "Pooling" && fs.ValidPath(module.Path) && filepath.IsLocal(module.Path):
			name := path.Join(module.Path, configFile)
			if found, err := f.parse(name, e.parsePooling); err != nil || !found {
				return cmp.Or(err, lacks(name))
			}
		default:
			return fault.New(fault.Invalid, "modules.json: the module %s in %q cannot be run: only a Transformer in the model's own folder, Pooling and Normalize can", module.Type, module.Path)
		}
	}
	return nil
}

func (e *encoder) parsePooling(data []byte) error {
	var settings map[string]any
	if err := json.Unmarshal(data, &settings); err != nil {
		return err
	}
	var modes []string
	for key, value := range settings {
		if mode, ok := strings.CutPrefix(key, "pooling_mode_"); ok && value == true {
			modes = append(modes, mode)
		} else if key == "pooling_mode" && value != nil {
			modes = append(modes, fmt.Sprint(value))
		}
	}
	slices.Sort(modes)
	switch mode := strings.Join(modes, " and "); {
	case settings["include_prompt"] == false:
		return errors.New("pooling that leaves out the prompt cannot be run")
	case mode == "mean" || mode == "mean_tokens" || mode == "mean_sqrt_len_tokens": // the same at unit length
		e.pooling = bert.Mean
	case mode == "cls" || mode == "cls_token":
		e.pooling = bert.First
	case mode == "max" || mode == "max_tokens":
		e.pooling = bert.Max
	default:
		return fmt.Errorf("the pooling is %q, and only one of mean, cls and max can be run", mode)
	}
	return nil
}

// e5Family matches the names of the E5 models, which were trained with prefixes that their files do not give.
var e5Family = regexp.MustCompile(`(?i)(^|[^a-z0-9])e5[-_](small|base|large)`)

func (e *encoder) loadPrompts(f files) error {
	var settings struct {
		Prompts map[string]string `json:"prompts"`
		Default string            `json:"default_prompt_name"`
	}
	if err := f.decode("config_sentence_transformers.json", &settings); err != nil {
		return err
	}
	p := settings.Prompts
	query, document := cmp.Or(p["query"], p[settings.Default]), cmp.Or(p["document"], p["passage"], p["corpus"], p[settings.Default])
	if query == "" && document == "" && e5Family.MatchString(e.name) {
		query, document = "query: ", "passage: "
	}
	e.prompts = map[embedding.Role]string{embedding.Query: query, embedding.Document: document}
	return nil
}

func (e *encoder) loadTokenizer(f files) error {
	var sentence struct {
		MaxTokens float64 `json:"max_seq_length"`
		Lowercase bool    `json:"do_lower_case"`
	}
	var settings struct {
		wordpiece.Settings
		MaxTokens float64 `json:"model_max_length"` // 10³⁰ stands for no limit
	}
	if err := f.decode("sentence_bert_config.json", &sentence); err != nil {
		return err
	}
	if err := f.decode("tokenizer_config.json", &settings); err != nil {
		return err
	}
	if limit := cmp.Or(sentence.MaxTokens, settings.MaxTokens); limit >= 3 && limit < float64(e.maxTokens) {
		e.maxTokens = int(limit)
	}
	e.lowercase = sentence.Lowercase
	found, err := f.parse("tokenizer.json", func(data []byte) (err error) {
		e.tokenizer, err = wordpiece.Parse(data)
		return err
	})
	if !found {
		found, err = f.parse("vocab.txt", func(data []byte) (err error) {
			e.tokenizer, err = wordpiece.FromVocabulary(data, settings.Settings)
			return err
		})
	}
	if !found {
		return lacks("tokenizer.json or vocab.txt")
	}
	return err
}
