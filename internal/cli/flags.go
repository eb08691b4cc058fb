package cli

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/omnigraph-go/omnigraph/internal/serving/api"
)

// must is for cobra's set-up calls, which fail only on a misspelt flag name.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (a *app) jsonFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&a.json, "json", false, "print the answer, or the error, as JSON")
}

// uriFlag is for the verbs whose arguments are something other than the graph.
func uriFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("uri", "", "the graph's `URI`, like --store")
}

// optional returns the one argument that a verb may have been given.
func optional(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}

// exactly is cobra.ExactArgs with the names of the arguments in its message.
func exactly(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != len(names) {
			return fmt.Errorf("%s takes %s, and got %s", cmd.Name(), cmp.Or(strings.Join(names, " "), "no argument"), counted(len(args), "argument"))
		}
		return nil
	}
}

// branchFlag adds a flag that names a branch: by default main, or a shell's own.
func (a *app) branchFlag(cmd *cobra.Command, p *string, name, usage string) {
	cmd.Flags().StringVar(p, name, "", usage+" (default main)")
	must(cmd.RegisterFlagCompletionFunc(name, a.completeBranches))
	if a.session != nil {
		*p = a.session.branch
	}
}

// atFlags adds the flags of a read that choose a state of the graph.
func (a *app) atFlags(cmd *cobra.Command, at *api.At) {
	a.branchFlag(cmd, &at.Branch, "branch", "the `BRANCH` to read")
	cmd.Flags().Func("snapshot", "read the graph as of this `COMMIT`", func(id string) error {
		at.Branch, at.Snapshot = "", id
		return notEmpty(id)
	})
	cmd.Flags().Func("version", "read the branch as of manifest version `N`", func(text string) (err error) {
		if at.Version, err = strconv.ParseUint(text, 10, 64); err != nil || at.Version == 0 {
			return errors.New("a version is a whole number from 1")
		}
		return nil
	})
	cmd.MarkFlagsMutuallyExclusive("branch", "snapshot")
	cmd.MarkFlagsMutuallyExclusive("version", "snapshot")
}

// conditionFlags adds the flags that make a write conditional or safe to repeat, and --message.
func conditionFlags(cmd *cobra.Command, c *api.Conditions) {
	messageFlag(cmd, &c.Message)
	cmd.Flags().Func("if-commit", "write only if this `COMMIT` is still the branch's head", func(id string) error {
		c.IfCommit = id
		return notEmpty(id)
	})
	cmd.Flags().Func("idempotency-key", "make a repeat with the same `KEY` return the first result", func(key string) error {
		c.IdempotencyKey = key
		return notEmpty(key)
	})
}

func messageFlag(cmd *cobra.Command, message *string) {
	cmd.Flags().StringVarP(message, "message", "m", "", "record this `TEXT` in the commit, to say why it was made")
}

// notEmpty keeps an unset shell variable from switching a safeguard off.
func notEmpty(value string) error {
	if value == "" {
		return errors.New("it is empty")
	}
	return nil
}

// choiceFlag adds a flag that takes one of a few words. *p is its default.
func choiceFlag(cmd *cobra.Command, p *string, name, usage string, choices ...string) {
	cmd.Flags().Var(choice{p, choices}, name, usage)
	must(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

type choice struct {
	value   *string
	choices []string
}

func (c choice) String() string { return *c.value }
func (c choice) Type() string   { return strings.Join(c.choices, "|") }

func (c choice) Set(word string) error {
	if word = strings.ToLower(word); !slices.Contains(c.choices, word) {
		return fmt.Errorf("use one of %s", strings.Join(c.choices, ", "))
	}
	*c.value = word
	return nil
}

func durationFlag(cmd *cobra.Command, p *time.Duration, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		*p, err = parseDuration(text)
		return err
	})
}

// parseDuration adds days, weeks and bare seconds to what Go reads.
func parseDuration(text string) (time.Duration, error) {
	if d, err := time.ParseDuration(text); err == nil && d >= 0 {
		return d, nil
	}
	const day = 24 * float64(time.Hour)
	if n, ok := parseScaled(text, map[string]float64{"": float64(time.Second), "d": day, "w": 7 * day}); ok {
		return time.Duration(n), nil
	}
	return 0, errors.New("write a duration as 500ms, 30s, 90m, 12h, 7d or 2w")
}

func parseSize(text string) (int64, error) {
	if n, ok := parseScaled(text, map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}); ok && n > 0 {
		return n, nil
	}
	return 0, errors.New("write a size above zero, as 65536, 512MiB or 2GB")
}

// parseScaled reads a number that is not negative, and the unit after it.
func parseScaled(text string, units map[string]float64) (int64, bool) {
	unit := strings.TrimLeft(text, "0123456789.")
	n, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	scale, known := units[strings.ToLower(strings.TrimSpace(unit))]
	return int64(n * scale), err == nil && known && n*scale < math.MaxInt64
}
