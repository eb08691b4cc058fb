package cli

import (
	"bufio"
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/omnigraph-go/omnigraph/internal/datafile/textenc"
	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// credentialOutput is what login and logout answer.
type credentialOutput struct {
	Server string `json:"server"`
	Path   string `json:"credentials_path"`
	// Declared says whether the settings have the server. Only login tells.
	Declared *bool `json:"declared,omitempty"`
}

func (a *app) loginCommand() *cobra.Command {
	var token string
	cmd := &cobra.Command{
		Use:     "login SERVER",
		Short:   "Keep a bearer token for a server that your settings name",
		Example: "  omnigraph login prod\n  omnigraph login prod < token.txt",
		Args:    exactly("SERVER"),
		RunE: func(cmd *cobra.Command, args []string) error {
			settings, err := a.settings()
			if err == nil && !cmd.Flags().Changed("token") {
				token, err = a.readToken()
			}
			if err != nil {
				return err
			}
			if token = strings.TrimSpace(token); token == "" {
				return api.Errorf(api.Invalid, "there is no token: give it on standard input, or with --token")
			}
			if err := settings.SetToken(args[0], token); err != nil {
				return err
			}
			_, declared := settings.Servers[args[0]]
			if !declared {
				a.notef("note: the token is used once %s has `servers: {%s: {url: URL}}`", settings.Path(), args[0])
			}
			out := credentialOutput{args[0], settings.CredentialsPath(), &declared}
			return a.answer(out, func() { a.printf("stored credential for '%s' in %s\n", out.Server, out.Path) })
		},
	}
	cmd.Flags().StringVar(&token, "token", "", "the `TOKEN`; standard input keeps it out of your shell's history")
	a.jsonFlag(cmd)
	return cmd
}

// readToken reads a line, which a terminal does not show.
func (a *app) readToken() (string, error) {
	tty := terminalOf(a.streams.In)
	if tty == nil {
		return await(a.interrupted, func() (line string, _ error) {
			text, err := textenc.NewReader(a.streams.In, "")
			if err != nil {
				return "", err
			}
			if line, err = bufio.NewReader(text).ReadString('\n'); errors.Is(err, io.EOF) {
				err = nil
			}
			return line, err
		})
	}
	fd := int(tty.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(fd, state) }() // an interrupt would leave the echo off
	a.notef("Type or paste the token, which will not be shown:")
	line, err := await(a.interrupted, func() ([]byte, error) { return term.ReadPassword(fd) })
	return string(line), err
}

func (a *app) logoutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logout SERVER",
		Short:   "Forget a server's token",
		Example: "  omnigraph logout prod",
		Args:    exactly("SERVER"),
		RunE: func(_ *cobra.Command, args []string) error {
			settings, err := a.settings()
			if err == nil {
				err = settings.SetToken(args[0], "")
			}
			if err != nil {
				return err
			}
			out := credentialOutput{Server: args[0], Path: settings.CredentialsPath()}
			return a.answer(out, func() { a.printf("removed credential for '%s' from %s\n", out.Server, out.Path) })
		},
	}
	a.jsonFlag(cmd)
	return cmd
}
