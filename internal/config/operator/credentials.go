package operator

import (
	"cmp"
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/fault"
)

// The credentials file has a section for each server's name:
//
//	# a comment
//	[prod]
//	token = the token, which may be in quotes

// CredentialsPath names the file of tokens.
func (c *Config) CredentialsPath() string { return filepath.Join(c.home, "credentials") }

// Token returns the bearer token for a scope's server, or "". It is the first of
// OMNIGRAPH_TOKEN_NAME, the credentials file and OMNIGRAPH_BEARER_TOKEN. A server
// given as a URL goes by the name that the settings have for it, if any.
func (c *Config) Token(s Scope) (string, error) {
	env := func(name string) string { return strings.TrimSpace(os.Getenv(name)) }
	name := s.Server
	if strings.Contains(name, "://") {
		name = c.serverAt(strings.TrimSuffix(strings.TrimRight(name, "/")+"/graphs/"+s.Graph, "/graphs/"))
	}
	var token string
	var err error
	if name != "" {
		if token = env("OMNIGRAPH_TOKEN_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))); token == "" {
			token, err = c.storedToken(name)
		}
	}
	return cmp.Or(token, env("OMNIGRAPH_BEARER_TOKEN")), err
}

func (c *Config) storedToken(server string) (string, error) {
	text, err := c.readCredentials()
	for section, line := range sections(text) {
		if key, value, _ := strings.Cut(line, "="); section == server && strings.TrimSpace(key) == "token" {
			return unquote(strings.TrimSpace(value)), nil
		}
	}
	return "", err
}

// SetToken stores a server's token, or for "", removes it. The rest of the file stays.
func (c *Config) SetToken(server, token string) error {
	switch {
	case c.home == "":
		return fault.New(fault.Invalid, "there is no home folder to keep tokens in: set OMNIGRAPH_HOME")
	case server == "" || server != strings.TrimSpace(server) || strings.ContainsAny(server, "[]/") || strings.ContainsFunc(server, unicode.IsControl):
		return fault.New(fault.Invalid, "%q is not a server's name: give one from the servers of %s", server, c.Path())
	case strings.ContainsFunc(token, unicode.IsControl):
		return fault.New(fault.Invalid, "the token has a line break or a control character in it")
	}
	old, err := c.readCredentials()
	if err != nil {
		return err
	}
	var kept strings.Builder
	for section, line := range sections(old) {
		if section != server {
			kept.WriteString(line)
		}
	}
	text := kept.String()
	if token != "" {
		if unquote(token) != token {
			token = `"` + token + `"`
		}
		text = strings.TrimLeft(strings.TrimRight(text, "\n")+"\n\n["+server+"]\ntoken = "+token+"\n", "\n")
	}
	if text == old {
		return nil
	}
	return c.writeCredentials(text)
}

// sections yields each line with the name of the section that it is in or begins.
func sections(text string) iter.Seq2[string, string] {
	return func(yield func(section, line string) bool) {
		section := ""
		for line := range strings.Lines(text) {
			if bare := strings.TrimSpace(line); strings.HasPrefix(bare, "[") && strings.HasSuffix(bare, "]") {
				section = strings.TrimSpace(bare[1 : len(bare)-1])
			}
			if !yield(section, line) {
				return
			}
		}
	}
}

func unquote(s string) string {
	if len(s) >= 2 && s[0] == s[len(s)-1] && (s[0] == '"' || s[0] == '\'') {
		return s[1 : len(s)-1]
	}
	return s
}

func (c *Config) readCredentials() (string, error) {
	path := c.CredentialsPath()
	info, err := os.Stat(path)
	switch {
	case c.home == "" || errors.Is(err, fs.ErrNotExist):
		return "", nil
	case err != nil:
		return "", err
	case info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows": // where a mode says nothing of other users
		return "", fault.New(fault.Invalid, "%s is open to other users (mode %o): run `chmod 600` on it", path, info.Mode().Perm())
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := textenc.Decode(data, "")
	if err != nil { // whose text would quote a token
		return "", fault.New(fault.Invalid, "%s is not UTF-8 text: remove it, and run `omnigraph login` again", path)
	}
	return text, nil
}

// writeCredentials replaces the file in one step, with one that has had mode 0600 from the start.
func (c *Config) writeCredentials(text string) error {
	if err := os.MkdirAll(c.home, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(c.home, ".credentials-*")
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	if err = cmp.Or(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), c.CredentialsPath())
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
