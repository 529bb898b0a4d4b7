"""The value and the CPU time of bounds on large networks."""

import time

import networkx as nx
import numpy as np

import penny_locc as locc


def network(graph: nx.Graph, fidelity: float, copies: int = 1) -> locc.Network:
    link = {"state": "isotropic", "fidelity": fidelity, "copies": copies}
    return locc.Network(nx.convert_node_labels_to_integers(graph), default_link=link)


def main() -> None:
    unequal = [{"between": [0, 1], "fidelity": fidelity} for fidelity in np.linspace(0.65, 0.8, 24)]
    chain = network(nx.path_graph(33), 0.9, 4)
    cases = [
        ("3 × 3 grid of 0.95", network(nx.grid_2d_graph(3, 3), 0.95), locc.Distill([0, 8]), 0.6052),
        (
            "GHZ of 4, 14 pairs",
            network(nx.complete_graph(4), 0.9, 6),
            locc.Distill(range(4), max_links=14),
            0.2336,
        ),
        ("32 links × 4 of 0.9", chain, locc.Distill([0, 32]), 1),
        ("32 links × 4 of 0.9", chain, locc.Distill([0, 32]), 0.001),
        ("3000 links × 2 of 0.999", network(nx.path_graph(3001), 0.999, 2), locc.Distill([0, 3000]), 0.5),
        ("5 × 10 grid × 2 of 0.95", network(nx.grid_2d_graph(5, 10), 0.95, 2), locc.Distill([0, 49]), 0.01),
        ("GHZ of 50 on a path of 0.99", network(nx.path_graph(50), 0.99), locc.Distill(range(50)), 1),
        (
            "24 unequal pairs",
            locc.Network.from_dict({"parties": [0, 1], "links": unequal}),
            locc.Distill([0, 1]),
            0.9,
        ),
    ]
    locc.bound(network(nx.path_graph(2), 0.9), locc.Distill([0, 1]))  # imports the solvers
    print("| Network | Success | Bound | CPU time | Method |\n|---|---|---|---|---|")
    for name, given, task, success in cases:
        start = time.process_time()
        found = locc.bound(given, task, success=success)
        method = found.method.replace("|", "/")
        print(f"| {name} | {success} | {found.value:.6f} | {time.process_time() - start:.1f} s | {method} |")
