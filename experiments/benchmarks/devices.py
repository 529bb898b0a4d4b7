"""The default device check on large protocols, and runs on fake IBM backends."""

import re
import resource
import time
from functools import reduce
from importlib.util import find_spec
from itertools import pairwise
from operator import xor

import networkx as nx
import numpy as np
import pennylane as qml

import penny_locc as locc

ENDS = ["alice", "bob"]
NOISY = {"gate_error": 0.01, "readout_error": 0.01}
DAMPED = {"state": "bell", "noise": [{"channel": "amplitude_damping", "gamma": 0.03}]}


def pairs(copies, hardware=None, **link):
    link = {"between": ENDS, "state": "isotropic", "fidelity": 0.9, "copies": copies} | link
    return locc.Network.from_dict({"parties": dict.fromkeys(ENDS, hardware), "links": [link]})


def graph(shape, hardware=None, **link):
    nx.set_node_attributes(shape, dict.fromkeys(shape, hardware or {}))
    return locc.Network(shape, default_link=link)


def check(kept, spent):
    """One step of DEJMPS on two pairs."""
    for near, other, sign in zip(kept, spent, (1, -1), strict=True):
        qml.RX(sign * np.pi / 2, near)
        qml.RX(sign * np.pi / 2, other)
        qml.CNOT([near, other])
    locc.accept(qml.measure(spent[0]) == qml.measure(spent[1]))


def pumping(network):
    """Each pair in turn checks the first, after one more has checked it."""
    kept, *rest = (link.wires for link in network.links)
    for k in range(0, len(rest), 2):
        if k + 1 < len(rest):
            check(rest[k], rest[k + 1])
        check(kept, rest[k])


def nested(links):
    while len(links) > 1:
        for kept, spent in zip(links[::2], links[1::2], strict=False):
            check(kept, spent)
        links = links[::2]
    return links[0]


def tree_code(network):
    nested([link.wires for link in network.links])


def distil_and_swap(network, task):
    """Along a shortest path, with every copy of each link."""
    hops = []
    for ends in pairwise(nx.shortest_path(network.graph, *task.parties)):
        copies = [link for link in network.links if set(link.parties) == set(ends)]
        hops.append(nested([[link.wires_of(end)[0] for end in ends] for link in copies]))
    flips, phases = [], []
    for (_, left), (right, _) in pairwise(hops):
        qml.CNOT([left, right])
        qml.Hadamard(left)
        flips.append(qml.measure(right))
        phases.append(qml.measure(left))
    qml.cond(reduce(xor, flips), qml.X)(hops[-1][1])
    qml.cond(reduce(xor, phases), qml.Z)(hops[-1][1])
    return [hops[0][0], hops[-1][1]]


def repetition_codes(network, outputs):
    """Majority votes against bit flips: each correction is looked up from its syndrome."""
    links = [link.wires for link in network.links]
    for kept, *checks in (links[k::outputs] for k in range(outputs)):
        syndrome = []
        for spent in checks:
            for near, other in zip(kept, spent, strict=True):
                qml.CNOT([near, other])
            syndrome.append(qml.measure(spent[0]) ^ qml.measure(spent[1]))
        qml.cond(2 * sum(syndrome) > len(syndrome), qml.X)(kept[1])
    return [link[side] for side in (0, 1) for link in links[:outputs]]


def ghz_from_pairs(network):
    """Alice fuses a purified pair with each of the others."""
    ends = network.parties
    stars = [nested([link.wires for link in network.links if end in link.parties]) for end in ends[1:]]
    for near, far in stars[1:]:
        qml.CNOT([stars[0][0], near])
        qml.cond(qml.measure(near), qml.X)(far)
    return [stars[0][0], *(far for _, far in stars)]


def cases():
    distil, good = locc.Distill(ENDS), {"state": "isotropic", "fidelity": 0.96}
    decaying = NOISY | {"memory": 3, "t1": 0.1, "t2": 0.15}
    yield "4 noisy pairs, memory 3", pumping, pairs(4, NOISY | {"memory": 3}), distil
    yield "5 noisy pairs", tree_code, pairs(5, NOISY), distil
    yield "16 noisy pairs, memory 3", pumping, pairs(16, NOISY | {"memory": 3}), distil
    yield "24 noisy pairs", tree_code, pairs(24, NOISY), distil
    yield "16 pairs, memory 3, T1 decay", pumping, pairs(16, decaying, time=1e-3), distil
    yield "12 pairs to 1, by table", lambda net: repetition_codes(net, 1), pairs(12), distil
    four = locc.Distill(ENDS, outputs=4)
    yield "20 pairs to 4, by tables", lambda net: repetition_codes(net, 4), pairs(20), four
    star = graph(nx.star_graph(3), NOISY, copies=8, **good)
    yield "GHZ from 24 noisy pairs", ghz_from_pairs, star, locc.Distill(range(4))
    chain = graph(nx.path_graph(33), {"gate_error": 0.002, "readout_error": 0.002}, copies=4, **good)
    yield "chain of 32 × 4, noisy gates", distil_and_swap, chain, locc.Distill([0, 32])
    chain = graph(nx.path_graph(33), {"gate_error": 0.002}, copies=4, **DAMPED)
    yield "damped chain of 32 × 4, noisy gates", distil_and_swap, chain, locc.Distill([0, 32])
    chain = graph(nx.path_graph(9), copies=4, **DAMPED)
    yield "damped chain of 8 × 4", distil_and_swap, chain, locc.Distill([0, 8])
    mesh = graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 10)), NOISY, copies=2, **good)
    yield "50-node mesh, noisy gates", distil_and_swap, mesh, locc.Distill([0, 49])
    line = graph(nx.path_graph(50), NOISY, state="isotropic", fidelity=0.995)
    yield "GHZ of 50 parties, noisy gates", "fusion", line, locc.Swap(range(50))
    line = graph(nx.path_graph(50), NOISY, **DAMPED)
    yield "GHZ of 50 parties, damped links", "fusion", line, locc.Swap(range(50))
    # Last, as it sets the peak of the process.
    yield "8 pairs, perfect gates", tree_code, pairs(8), distil


def default_checks(chosen=""):
    print("| Case | Exact | Check | How | Seconds | Peak of the process, MiB |\n|---|---|---|---|---|---|")
    for name, protocol, network, task in cases():
        if not re.search(chosen, name):
            continue
        result = locc.solve(network, task, protocol, bound=False, device=None)
        start = time.process_time()
        measured = locc.confirm(result.protocol)
        print(
            f"| {name} | {result.value:.5f} at {result.success_probability:.3g} "
            f"| {measured.value:.5f} ± {measured.stderr:.5f} at {measured.success_probability:.3g} "
            f"| {measured.name}: {measured.how} | {time.process_time() - start:.1f} "
            f"| {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} |",
            flush=True,
        )


def fake_backends():
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeNairobiV2

    distil, ends = locc.Distill(ENDS), locc.Swap([0, 2])
    line, small = graph(nx.path_graph(3), state="isotropic", fidelity=0.95), pairs(5, {"memory": 3})
    print("\n| Case | Backend | Exact | On the backend | How |\n|---|---|---|---|---|")
    for name, protocol, network, task, backend, shots in [
        ("DEJMPS, p = 0.8", "dejmps", pairs(2, fidelity=0.85), distil, FakeGuadalupeV2(), 4000),
        ("learned swapping", "learn", line, ends, FakeNairobiV2(), 2000),
        ("learned, 5 pairs in memory 3", "learn", small, distil, FakeNairobiV2(), 1000),
    ]:
        device = qml.device("qiskit.remote", wires=backend.num_qubits, backend=backend)
        result = locc.solve(network, task, protocol, bound=False, device=device, shots=shots)
        measured = result.device
        print(
            f"| {name} | {backend.name} | {result.value:.4f} "
            f"| {measured.value:.4f} ± {measured.stderr:.4f} | {measured.how} |"
        )


def chips(strategies=None, shots=20_000):
    """Purification that is learned for a chip's calibration, and run on those qubits."""
    from qiskit_ibm_runtime import fake_provider

    distil = locc.Distill(ENDS)
    print("\n| Backend | Qubits | Protocol | Fidelity | Predicted | Measured | Raw pair, measured |")
    print("|---|---|---|---|---|---|---|")
    for name, alice, bob in [
        ("FakeMarrakesh", [11, 12], [13, 14]),
        ("FakeFez", [2, 3], [4, 5]),
        ("FakeKolkataV2", [15, 12], [13, 14]),
        ("FakePeekskill", [13, 12], [15, 18]),
        ("FakeManilaV2", [0, 1], [2, 3]),
    ]:
        backend, link = getattr(fake_provider, name)(), {"fidelity": 0.85, "copies": 2}
        network = locc.Network.from_backend(backend, {"alice": alice, "bob": bob}, link)
        result = locc.solve(network, distil, strategies=strategies, bound=False, device=backend, shots=shots)
        run, raw = result.device, locc.confirm("do_nothing", network, distil, device=backend, shots=shots)
        print(
            f"| {name} | {alice}, {bob} | {result.protocol.name} | {result.value:.4f} | {run.predicted:.4f} "
            f"| {run.value:.4f} ± {run.stderr:.4f} | {raw.value:.4f} ± {raw.stderr:.4f} |",
            flush=True,
        )


def main():
    default_checks()
    if find_spec("pennylane_qiskit"):
        fake_backends()
        chips()
