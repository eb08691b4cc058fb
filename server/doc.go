// Package server serves graphs over HTTP: queries, writes, branches, history,
// stored queries and MCP tools, under bearer tokens and a policy. It describes
// its routes at /openapi.json.
//
// [New] makes a [Server], which is a [net/http.Handler] and can also run itself
// with [Server.Serve]. It keeps no state that is not in the graphs, so any number
// of servers may serve the same ones, and a write that one has acknowledged is
// seen at once through all.
//
// The actor of a request comes from its token alone. Nothing in a request makes
// the server open a file or a URL.
package server
