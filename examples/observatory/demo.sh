#!/bin/sh
# Takes the example graph through load, query, search, branch and merge.
# Usage: demo.sh OMNIGRAPH GRAPH, where GRAPH is a folder that does not exist yet.
set -eu
binary=$1 graph=$2 here=$(dirname "$0")

omnigraph() {
  printf '\n$ omnigraph %s\n' "$*"
  command "$binary" "$@" --store "$graph" --quiet
}

omnigraph init --schema "$here/schema.pg"
omnigraph load --data "$here/data.jsonl" --mode append
omnigraph query busiest_missions --query "$here/queries.gq"
omnigraph query visited_and_like --query "$here/queries.gq" --params '{"text":"ocean under ice","makeup":[0.6,0.4,0]}'
omnigraph branch create survey
omnigraph mutate add_moon --query "$here/queries.gq" --branch survey --params '{"name":"Callisto","radius":2410,"planet":"Jupiter"}'
omnigraph diff main survey
omnigraph branch merge survey --into main
omnigraph query moons_of --query "$here/queries.gq" --params '{"planet":"Jupiter"}'
omnigraph commit list --graph
