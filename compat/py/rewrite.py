"""Have Lance write a dataset's manifests, files and refs anew in every way that it has, changing no row.

Usage: rewrite.py URI
"""

import sys

import lance

uri = sys.argv[1]
dataset = lance.dataset(uri)
rows = dataset.count_rows()
dataset.tags.create("before", dataset.version)
dataset.create_branch("forked")
dataset.shallow_clone(uri + "-clone", dataset.version)
# A restore writes our manifest again, with our name still on it as its writer.
dataset.checkout_version(dataset.version).restore()
lance.dataset(uri).update_config({"touched": "yes"})
lance.dataset(uri).optimize.optimize_indices()
lance.dataset(uri).optimize.compact_files()
lance.dataset(uri).validate()
assert lance.dataset(uri).count_rows() == rows
