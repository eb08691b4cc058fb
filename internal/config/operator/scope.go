package operator

import (
	"cmp"
	"os"
	"strings"
)

// Scope is where a verb works: at most one of a server, a cluster and a store,
// and within either of the first two, perhaps one graph.
type Scope struct {
	// Server is a name under "servers", or a URL.
	Server string `yaml:"server"`
	// Cluster is a name under "clusters", a folder or a URI.
	Cluster string `yaml:"cluster"`
	Store   string `yaml:"store"`
	Graph   string `yaml:"default_graph"`
}

// Binding returns "server", "cluster" or "store" and what the scope gives for it.
// The kind is "none" for a scope that names nothing.
func (s Scope) Binding() (kind, target string) {
	switch {
	case s.Server != "":
		return "server", s.Server
	case s.Cluster != "":
		return "cluster", s.Cluster
	case s.Store != "":
		return "store", s.Store
	}
	return "none", ""
}

// Ambiguous reports whether the scope names more than one place.
func (s Scope) Ambiguous() bool {
	_, target := s.Binding()
	return target != s.Server+s.Cluster+s.Store
}

// ActiveProfile returns the name of the profile that the environment chooses, or "".
func ActiveProfile() string { return os.Getenv("OMNIGRAPH_PROFILE") }

// Profile returns a profile's scope, or for "", that of the defaults. A faulty
// profile is refused only here, so that it does not stop the use of the others.
func (c *Config) Profile(name string) (Scope, error) {
	if name == "" {
		return Scope{Server: c.Defaults.Server, Store: expand(c.Defaults.Store), Graph: c.Defaults.Graph}, nil
	}
	s, err := entry(c, "profiles", c.Profiles, name)
	if _, target := s.Binding(); err == nil && (target == "" || s.Ambiguous()) {
		return Scope{}, c.fault("profiles."+name, "must have exactly one of server, cluster and store")
	}
	s.Store = expand(s.Store)
	return s, err
}

// Resolve completes what a command line gives. If that names no place, the place
// and its graph come from the profile, else the active one, else the defaults.
func (c *Config) Resolve(given Scope, profile string) (Scope, error) {
	if _, target := given.Binding(); target != "" {
		return given, nil
	}
	s, err := c.Profile(cmp.Or(profile, ActiveProfile()))
	s.Graph = cmp.Or(given.Graph, s.Graph)
	return s, err
}

// ClusterRoot returns the folder or URI that a scope's Cluster stands for.
func (c *Config) ClusterRoot(cluster string) string {
	return expand(cmp.Or(c.Clusters[cluster].Root, cluster))
}

// ServerURL returns the URL that a scope's Server stands for.
func (c *Config) ServerURL(server string) (string, error) {
	if strings.Contains(server, "://") {
		return server, nil
	}
	named, err := entry(c, "servers", c.Servers, server)
	return named.URL, err
}

// serverAt names the server whose URL is the longest to begin url with whole path segments.
func (c *Config) serverAt(url string) (found string) {
	longest := 0
	for _, name := range names(c.Servers) {
		base := strings.TrimRight(c.Servers[name].URL, "/") + "/"
		if len(base) > longest && strings.Contains(base, "://") && strings.HasPrefix(url+"/", base) {
			found, longest = name, len(base)
		}
	}
	return found
}
