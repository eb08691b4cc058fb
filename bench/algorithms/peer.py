"""Time igraph's algorithms, and write each one's value for every node to a file: peer.py DIR NODES RUNS NAME..."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import igraph
import numpy as np

# Whether each takes the directed graph, and the call. The base class gives a plain list,
# and so spares igraph the time that its Python wrappers take to build an object from it.
ALGORITHMS: dict[str, tuple[bool, Callable[[Any], Any]]] = {
    "PageRank": (True, lambda g: g.personalized_pagerank(damping=0.85, implementation="prpack")),
    "PageRank, undirected": (False, lambda g: g.personalized_pagerank(damping=0.85, implementation="prpack")),
    "components": (True, lambda g: igraph.GraphBase.connected_components(g, "weak")),
    "strong components": (True, lambda g: igraph.GraphBase.connected_components(g, "strong")),
    "communities": (False, lambda g: g.community_leiden(objective_function="modularity").membership),
}
SECONDS = 5  # after which an algorithm is not run again


def main() -> None:
    folder, nodes, runs = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    igraph.set_random_number_generator(None)  # its own, which is faster than calling Python's
    ends = np.fromfile(folder / "ends", dtype="<u4").astype(np.int64).reshape(-1, 2)
    graphs: dict[bool, Any] = {}
    millis = {}
    for name in sys.argv[4:]:
        directed, call = ALGORITHMS[name]
        if directed not in graphs:
            graphs[directed] = igraph.Graph(n=nodes, edges=ends, directed=directed)
        times: list[float] = []
        while len(times) < runs and sum(times) < SECONDS:
            # A graph remembers that it was found to be connected, so each run gets an untouched copy.
            graph = graphs[directed].copy()
            start = time.perf_counter()
            values = call(graph)
            times.append(time.perf_counter() - start)
        millis[name] = 1000 * statistics.median(times)
        np.array(values, dtype="<f8").tofile(folder / name)
    json.dump(millis, sys.stdout)


if __name__ == "__main__":
    main()
