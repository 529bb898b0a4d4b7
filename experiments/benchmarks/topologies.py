"""Real topologies in every format, and the cost of reading long chains."""

import json
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import networkx as nx
import topohub

import penny_locc as locc

P = 0.99
LINK = {"state": "isotropic", "p": P}
GROUPS = {"topozoo": "Topology Zoo", "sndlib": "SNDlib"}


def topologies(group: str) -> list[str]:
    return sorted(
        f"{group}/{Path(file.name).stem}" for file in files("topohub").joinpath("data", group).iterdir()
    )


def in_every_format(key: str, folder: Path) -> dict[str, locc.Network]:
    data = topohub.get(key)
    graph = nx.node_link_graph(data, edges="edges")
    flat = graph.copy()
    flat.graph = {"name": graph.name}
    for attributes in (*flat.nodes.values(), *flat.edges.values()):
        # GraphML holds no lists or mappings.
        attributes |= {k: json.dumps(v) for k, v in attributes.items() if isinstance(v, list | dict)}
    nx.write_graphml(flat, folder / "net.graphml")
    nx.write_gml(flat, folder / "net.gml")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(were ignored|the id wins)", locc.LoccWarning)
        return {
            "networkx": locc.Network(graph, default_link=LINK),
            "node-link": locc.Network.from_dict(data, default_link=LINK),
            "GraphML": locc.Network.load(folder / "net.graphml", default_link=LINK),
            "GML": locc.Network.load(folder / "net.gml", default_link=LINK),
        }


def check(key: str, folder: Path) -> int:
    """Swap between two far nodes, named as the file names them. Returns the number of formats that agree."""
    graph = nx.node_link_graph(topohub.get(key), edges="edges")
    start = next(iter(graph))
    end, hops = max(nx.shortest_path_length(graph, start).items(), key=lambda item: item[1])
    # A name serves if it is no other node's name or id.
    names = [*(name for _, name in graph.nodes(data="name")), *map(str, graph)]
    ends = [name if names.count(name := graph.nodes[node]["name"]) == 1 else node for node in (start, end)]
    km = nx.shortest_path_length(graph, start, end, weight="dist")
    agreeing = 0
    for network in in_every_format(key, folder).values():
        fidelity = locc.evaluate("swap", network, locc.Swap(ends)).value
        if abs(fidelity - (1 + 3 * P**hops) / 4) < 1e-9 and abs(network.distance(*ends) - km) < 1e-6:
            agreeing += 1
    return agreeing


def cpu_seconds(work: Callable[[], object]) -> str:
    start = time.process_time()
    work()
    return f"{time.process_time() - start:.3f}"


def chain_row(parties: int) -> list[str]:
    graph = nx.path_graph(parties)
    graph.graph["classical_channels"] = "links"
    nx.set_edge_attributes(graph, {edge: 10 + edge[0] / parties for edge in graph.edges}, "length")
    network = locc.Network(graph, default_link=LINK)
    names = network.parties
    return [
        f"{parties:,}",
        cpu_seconds(lambda: locc.Network(graph, default_link=LINK)),
        cpu_seconds(lambda: locc.Network.from_dict(network.to_dict())),
        cpu_seconds(
            lambda: [(network.distance(a, b), network.distance(a, names[-1])) for a, b in pairwise(names)]
        ),
        cpu_seconds(lambda: [network.classical_route(*ends) for ends in [*pairwise(names), (0, names[-1])]]),
    ]


def main() -> None:
    print("| Chain of parties | From a graph, s | Saved and read, s | Distances, s | Routes, s |")
    print("|---|---|---|---|---|")
    for parties in (300, 3_000, 30_000):
        print(f"| {' | '.join(chain_row(parties))} |")
    print("\n| Collection | Networks | Loaded and swapped correctly, of four formats each |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for group, title in GROUPS.items():
            keys = topologies(group)
            print(f"| {title} | {len(keys)} | {sum(check(key, Path(folder)) for key in keys)} |")
