// Package compat holds the tests that check this implementation against
// others: pylance, named by OMNIGRAPH_PYTHON, and Omnigraph 0.8.0, named by
// OMNIGRAPH_REFERENCE. A test skips when its peer is not named. `make compat`
// installs pylance and runs them.
package compat
