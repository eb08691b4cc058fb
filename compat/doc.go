// Package compat holds the tests that check this implementation against
// others: pylance, NetworkX and ONNX Runtime, in the Python that OMNIGRAPH_PYTHON names, and
// Omnigraph 0.8.0, named by OMNIGRAPH_REFERENCE. A test skips when its peer is not
// named. `make compat` installs the Python packages and runs them. It runs the tests
// of Lance files and datasets once more with the pylance of older/requirements.txt.
package compat
