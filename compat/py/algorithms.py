"""Give NetworkX's answers about seeded graphs of several kinds.

Usage: algorithms.py graphs           prints the graphs, each with its answers
       algorithms.py modularity FILE  prints the modularity of each division in FILE
"""

import itertools
import json
import random
import sys
from pathlib import Path
from typing import Any

import networkx as nx

Edge = tuple[str, str, str, int]  # from, to, ID, length
Route = tuple[list[str], list[str]]  # the IDs of its nodes and of its edges

# The options of community(), and NetworkX's weight and resolution for each.
COMMUNITIES = {"": (None, 1.0), ", weight: km": ("km", 1.0), ", resolution: 2.0": (None, 2.0)}


def kinds() -> dict[str, Any]:
    return {
        "karate club": nx.karate_club_graph(),
        "random and sparse": nx.gnm_random_graph(400, 450, seed=1),
        "random and dense": nx.gnm_random_graph(200, 1500, seed=2),
        "skewed": nx.barabasi_albert_graph(600, 2, seed=3),
        "planted groups": nx.planted_partition_graph(12, 30, 0.2, 0.01, seed=4),
        "small world": nx.watts_strogatz_graph(500, 6, 0.05, seed=5),
        "grid": nx.grid_2d_graph(18, 18),
        "tree": nx.balanced_tree(3, 5),
        "ring of cliques": nx.ring_of_cliques(30, 5),
    }


def edges_of(shape: Any, rng: random.Random) -> tuple[list[str], list[Edge]]:
    """Gives each edge a direction and a length, and adds parallel edges, edges back and self-loops."""
    names = dict(zip(shape, map(str, rng.sample(range(10_000), len(shape))), strict=True))
    pairs = [(names[a], names[b]) if rng.random() < 0.6 else (names[b], names[a]) for a, b in shape.edges]
    some = len(pairs) // 12
    pairs += rng.sample(pairs, some) + [(b, a) for a, b in rng.sample(pairs, 3 * some)] + [(a, a) for a, _ in rng.sample(pairs, 3)]
    ids = rng.sample(range(100_000), len(pairs))
    return list(names.values()), [(a, b, str(key), rng.randint(1, 4)) for (a, b), key in zip(pairs, ids, strict=True)]


def build(graph: Any, nodes: list[str], edges: list[Edge]) -> Any:
    graph.add_nodes_from(nodes)
    graph.add_edges_from((a, b, key, {"km": km}) for a, b, key, km in edges)
    return graph


def least_ids(groups: Any) -> dict[str, str]:
    return {node: least for group in groups for least in [min(group)] for node in group}


def along(graph: Any, paths: Any, cheapest: bool) -> list[Route]:
    """Turns paths of nodes into one route for each choice among parallel edges."""

    def choices(a: str, b: str) -> list[str]:
        least = min(data["km"] for data in graph[a][b].values())
        return [key for key, data in graph[a][b].items() if not cheapest or data["km"] == least]

    return sorted((path, list(keys)) for path in paths for keys in itertools.product(*(choices(a, b) for a, b in itertools.pairwise(path))))


def routes(graph: Any, start: str, ends: list[str]) -> dict[str, list[Route]]:
    found: dict[str, list[Route]] = {"shortest": [], "all_shortest": [], "cheapest": [], "paths": []}
    for end in ends:
        shortest = along(graph, nx.all_shortest_paths(graph, start, end), False)
        found["shortest"].append(shortest[0])
        found["all_shortest"] += shortest
        found["cheapest"].append(along(graph, nx.all_shortest_paths(graph, start, end, weight="km"), True)[0])
        for path in nx.all_simple_edge_paths(graph, start, end, cutoff=3):
            found["paths"].append(([start] + [b for _, b, _ in path], [key for _, _, key in path]))
    return found


def answers(shape: Any, rng: random.Random) -> dict[str, Any]:
    nodes, edges = edges_of(shape, rng)
    directed, undirected = build(nx.MultiDiGraph(), nodes, edges), build(nx.MultiGraph(), nodes, edges)
    seeds = rng.sample(nodes, 3)
    values: dict[str, Any] = {
        "component($n, road)": least_ids(nx.weakly_connected_components(directed)),
        "strong_component($n, road)": least_ids(nx.strongly_connected_components(directed)),
        "strong_component($n, <road>)": least_ids(nx.connected_components(undirected)),
    }
    searches = []
    for road, graph in {"road": directed, "<road>": undirected}.items():
        for weight, personal in itertools.product([None, "km"], [None, dict.fromkeys(seeds, 1)]):
            call = f"pagerank($n, {road}{', weight: km' if weight else ''}{', from: $seeds' if personal else ''})"
            values[call] = nx.pagerank(graph, weight=weight, personalization=personal, tol=1e-15, max_iter=1000)
        start = max(rng.sample(nodes, 10), key=lambda node: len(graph[node]))
        hops = nx.single_source_shortest_path_length(graph, start)
        near = [node for node in hops if 0 < hops[node] <= 7]
        ends = near[:5] + rng.sample(near[5:], min(10, len(near[5:])))
        unreached = [node for node in nodes if node not in hops][:2]
        searches.append({"road": road, "start": start, "ends": ends + unreached, "routes": routes(graph, start, ends)})
    louvain = {
        options: nx.community.modularity(undirected, nx.community.louvain_communities(undirected, w, r, seed=1), w, r)
        for options, (w, r) in COMMUNITIES.items()
    }
    rows = [{"type": "Town", "data": {"name": node}} for node in nodes]
    rows += [{"edge": "Road", "from": a, "to": b, "data": {"id": key, "km": km}} for a, b, key, km in edges]
    return {"rows": "\n".join(map(json.dumps, rows)), "seeds": seeds, "values": values, "searches": searches, "louvain": louvain}


def modularity(division: dict[str, Any]) -> float:
    rows = [json.loads(line) for line in division["rows"].splitlines()]
    edges = [(row["from"], row["to"], row["data"]["id"], row["data"]["km"]) for row in rows if "edge" in row]
    graph = build(nx.MultiGraph(), list(division["labels"]), edges)
    groups = nx.utils.groups(division["labels"])
    for label, group in groups.items():
        assert label == min(group) and nx.is_connected(graph.subgraph(group)), f"the community {label} is {group}"
    return nx.community.modularity(graph, groups.values(), *COMMUNITIES[division["options"]])


def main() -> None:
    if sys.argv[1] == "graphs":
        json.dump({kind: answers(shape, random.Random(kind)) for kind, shape in kinds().items()}, sys.stdout)
    else:
        json.dump([modularity(division) for division in json.loads(Path(sys.argv[2]).read_text())], sys.stdout)


if __name__ == "__main__":
    main()
