package cluster

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A resource's address is one of these and its name, which for a query is GRAPH.NAME.
const (
	graphKind    = "graph."
	schemaKind   = "schema."
	queryKind    = "query."
	policyKind   = "policy."
	providerKind = "provider.embedding."
)

// wholeCluster is the binding of the policy that says who may list the graphs.
const wholeCluster = "cluster"

// split returns an address's kind, or "" if it has none that is known, and the
// graph that it is or belongs to, or "".
func split(address string) (kind, graph string) {
	for _, kind := range []string{graphKind, schemaKind, queryKind, policyKind, providerKind} {
		switch name, is := strings.CutPrefix(address, kind); {
		case !is:
		case kind == policyKind || kind == providerKind:
			return kind, ""
		default:
			graph, _, _ = strings.Cut(name, ".")
			return kind, graph
		}
	}
	return "", ""
}

// entry is what the ledger has of one resource.
type entry struct {
	Digest string `json:"digest"`
	// AppliesTo has a policy's bindings in order: graphs' addresses and [wholeCluster].
	AppliesTo []string `json:"applies_to,omitempty"`
	// Provider is the address of a graph's embedding provider, and Profile that provider.
	Provider string   `json:"embedding_provider,omitempty"`
	Profile  *profile `json:"embedding_profile,omitempty"`
}

// resources are entries by address.
type resources map[string]entry

// named returns, in order, the rest of each address that has a prefix.
func (rs resources) named(prefix string) (names []string) {
	for _, address := range sorted(rs) {
		if name, has := strings.CutPrefix(address, prefix); has {
			names = append(names, name)
		}
	}
	return names
}

func (rs resources) has(address string) bool { return rs[address].Digest != "" }

func (rs resources) digests() map[string]string {
	digests := map[string]string{}
	for address, e := range rs {
		digests[address] = e.Digest
	}
	return digests
}

// compose makes a graph's own entry, whose digest covers its schema, queries and provider.
func (rs resources) compose(id, provider string) {
	parts := []string{"graph", id, "schema", rs[schemaKind+id].Digest}
	for _, name := range rs.named(queryKind + id + ".") {
		parts = append(parts, "query", name, rs[queryKind+id+"."+name].Digest)
	}
	if provider != "" {
		parts = append(parts, "embedding_provider", provider, rs[provider].Digest)
	}
	rs[graphKind+id] = entry{Digest: digestOfParts(parts), Provider: provider}
}

func digestOf(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

func digestOfParts(parts []string) string { return digestOf(strings.Join(parts, "\x00") + "\x00") }

// textKey is where a query's or a policy's text is stored. Other kinds have none.
func textKey(address, digest string) string {
	kind, _ := split(address)
	extension := map[string]string{queryKind: ".gq", policyKind: ".yaml"}[kind]
	if extension == "" {
		return ""
	}
	return "__cluster/resources/" + strings.ReplaceAll(address, ".", "/") + "/" + digest + extension
}

func sorted[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
