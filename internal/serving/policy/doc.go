// Package policy decides who may do what. It reads a policy written in YAML,
// compiles each rule to a Cedar permit, and lets Cedar decide.
//
// Whatever no rule allows is denied. A request that names no branch matches only
// the rules that hold on every branch. A Policy never changes and is safe for
// concurrent use.
package policy
