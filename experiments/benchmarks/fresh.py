"""Seeded problems that the learner was not tuned on, each against a simple rival."""

import json
import math
import statistics
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
from benchmarks import learning, rival_searches, rivals
from benchmarks.cases import AB, damped, distill, isotropic, noisy, over, pairs, source
from benchmarks.tables import row, table

FRESH_SEEDS = range(4000, 4100)  # those below 4000 are for tuning
EQUAL = 1e-7
ATTEMPT = 1e-3  # seconds


def _error(rng):
    return float(rng.choice([0, 0.001, 0.003, 0.01]))


def _success(rng):
    return float(rng.choice([0.02, 0.1, 0.3]))


def _pauli_link(rng, least=0.75):
    fidelity = rng.uniform(least, 0.97)
    weights = [fidelity, *(1 - fidelity) * rng.dirichlet([2, 2, 2])]
    return {"state": "bell_diagonal", "weights": weights}, rivals.bell_diagonal(weights)


def _lossy_link(rng):
    if rng.random() < 0.5:
        gamma = rng.uniform(0.05, 0.4)
        return damped(gamma, at="bob"), rivals.damped_pair(gamma)
    p = rng.uniform(0.5, 0.9)
    return {"state": "s_state", "p": p}, p * rivals.bell_diagonal([1, 0, 0, 0]) + (1 - p) * np.diag(
        [1, 0, 0, 0]
    )


def _distillation(rng, link, state):
    copies, error, success = int(rng.integers(3, 9)), max(_error(rng), 0.001), _success(rng)
    rival = rivals.distilled(state, copies, error, success)
    return pairs(copies, link, noisy(error)), distill(min_success=success), rival


def pauli_pairs(rng):
    return _distillation(rng, *_pauli_link(rng))


def lossy_pairs(rng):
    return _distillation(rng, *_lossy_link(rng))


def _chain(rng, link, state, hops):
    copies, error, success = int(rng.integers(2, 5)), max(_error(rng), 0.001), _success(rng) / 3
    rival = rivals.repeater(state, hops, copies, error, success)
    return (
        over(nx.path_graph(hops + 1), copies, link, noisy(error)),
        distill([0, hops], min_success=success),
        rival,
    )


def pauli_chain(rng):
    return _chain(rng, *_pauli_link(rng, 0.88), hops=int(rng.integers(2, 6)))


def lossy_chain(rng):
    p = rng.uniform(0.7, 0.95)
    state = p * rivals.bell_diagonal([1, 0, 0, 0]) + (1 - p) * np.diag([1, 0, 0, 0])
    return _chain(rng, {"state": "s_state", "p": p}, state, hops=int(rng.integers(2, 4)))


def ghz_sources(rng):
    copies, strength, error, success = (
        int(rng.integers(2, 7)),
        rng.uniform(0.02, 0.15),
        _error(rng),
        _success(rng),
    )
    network = source(copies, hardware=noisy(error), strength=strength)
    return network, distill("abc", min_success=success), rivals.ghz_trees(strength, copies, error, success)


def biased_chain(rng):
    flip, hops, copies = rng.uniform(0.02, 0.2), int(rng.integers(1, 5)), int(rng.choice([3, 5, 7]))
    link = {"state": "bell_diagonal", "weights": [1 - flip, *rng.permutation([flip, 0, 0])]}
    task = distill([0, hops], min_success=1)
    return over(nx.path_graph(hops + 1), copies, link), task, rivals.majority_vote(flip, hops, copies)


def any_state(rng):
    fidelities = rng.uniform(0.9, 0.995, int(rng.integers(2, 5)))
    ket = rng.normal(size=2 ** (len(fidelities) + 1))
    ket /= np.linalg.norm(ket)
    ends = [f"end{k}" for k in range(len(fidelities))]
    links = [{"between": ["hub", end], **isotropic(f)} for end, f in zip(ends, fidelities, strict=True)]
    network = {"parties": {"hub": {"ancillas": len(ends) + 1}, **dict.fromkeys(ends)}, "links": links}
    task = distill(["hub", *ends], min_success=1, target={"state": "vector", "vector": ket.tolist()})
    return network, task, rivals.teleported(ket, fidelities)


def mesh(rng):
    size, error = int(rng.integers(6, 25)), _error(rng)
    graph = nx.connected_watts_strogatz_graph(size, 4, 0.3, seed=int(rng.integers(1 << 30)))
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.9, 0.995) for edge in graph.edges}, "fidelity")
    links = [{"between": [a, b], **isotropic(fidelity)} for a, b, fidelity in graph.edges.data("fidelity")]
    network, ends = {"parties": {str(node): noisy(error) for node in graph}, "links": links}, [0, size // 2]
    task = distill(ends, min_success=float(rng.choice([1, 0.3])))
    return network, task, rivals.best_path(graph, ends, error)


def pure_pairs(rng):
    weight, copies = rng.uniform(0.7, 0.95), int(rng.integers(2, 5))
    link = {"state": "vector", "vector": [weight**0.5, 0, 0, (1 - weight) ** 0.5]}
    return pairs(copies, link, {"ancillas": 1}), distill(min_success=1), rivals.converted(weight, copies)


def many_copies(rng):
    first = rng.normal(size=4)
    kets = [ket / np.linalg.norm(ket) for ket in (first, first + 0.4 * rng.normal(size=4))]
    prior, copies = rng.uniform(0.3, 0.7), int(rng.integers(2, 16))
    states = [{"state": "vector", "vector": ket.tolist()} for ket in kets]
    task = {
        "kind": "discriminate",
        "between": AB,
        "states": states,
        "priors": [prior, 1 - prior],
        "copies": copies,
    }
    return {"parties": AB}, task, rivals.helstrom(*kets, prior, copies)


def _weights(rng):
    link = _pauli_link(rng, 0.8)[0]
    return link, link["weights"]


def small_memory(rng):
    (link, weights), copies, memory = _weights(rng), int(rng.integers(5, 12)), int(rng.integers(3, 5))
    error, success = rng.uniform(0.002, 0.015), _success(rng)
    rival = rival_searches.annealed(weights, copies, memory, error, success)
    return pairs(copies, link, noisy(error, memory=memory)), distill(min_success=success), rival


def codes(rng):
    (link, weights), copies, outputs = _weights(rng), int(rng.integers(5, 8)), int(rng.integers(1, 4))
    success = _success(rng)
    rival = rival_searches.best_random_code(weights, copies, outputs, success)
    return pairs(copies, link), distill(min_success=success, outputs=outputs), rival


def key(rng):
    (link, state), hops, copies = _pauli_link(rng, 0.88), int(rng.integers(1, 4)), int(rng.integers(2, 5))
    error = _error(rng)
    network = over(nx.path_graph(hops + 1), copies, link, noisy(error))
    return network, distill([0, hops], objective="bb84"), rivals.key_rate(state, hops, copies, error)


def ghz_from_pairs(rng):
    (link, state), copies, error, success = (
        _pauli_link(rng, 0.85),
        int(rng.integers(1, 4)),
        _error(rng),
        _success(rng),
    )
    network = over(nx.cycle_graph(3), copies, link, noisy(error))
    return (
        network,
        distill(range(3), min_success=success),
        rivals.ghz_on_a_triangle(state, copies, error, success),
    )


def real_nodes(rng):
    (link, state), copies, success = _pauli_link(rng, 0.8), int(rng.integers(2, 7)), _success(rng)
    flips, readout, lifetime = (
        rng.uniform(0.002, 0.02),
        rng.uniform(0.002, 0.03, 2).tolist(),
        rng.uniform(0.1, 1),
    )
    node = {"memory": 2, "gate_error": {"ZZ": flips}, "readout_error": readout, "t_depolarizing": lifetime}
    rival = rivals.pumped(state, copies, flips, readout, math.exp(-ATTEMPT / lifetime), success)
    return pairs(copies, link | {"time": ATTEMPT}, node), distill(min_success=success), rival


def butterfly(rng):
    fidelities, edges = rng.uniform(0.95, 0.998, 7), ["am", "bm", "mn", "nc", "nd", "ad", "bc"]
    links = [{"between": list(edge), **isotropic(f)} for edge, f in zip(edges, fidelities, strict=True)]
    task = {"kind": "swap", "pairs": [["a", "c"], ["b", "d"]], "min_success": 1}
    return {"parties": list("abcdmn"), "links": links}, task, rival_searches.coded_butterfly(fidelities)


FAMILIES = (
    pauli_pairs,
    lossy_pairs,
    pauli_chain,
    lossy_chain,
    ghz_sources,
    biased_chain,
    any_state,
    mesh,
    pure_pairs,
    many_copies,
    small_memory,
    codes,
    key,
    ghz_from_pairs,
    real_nodes,
    butterfly,
)


def problem(seed):
    """The family's name, the network, the task and the rival's value."""
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, *family(np.random.default_rng(seed))


def measure(seed):
    """Prints a row. Returns our lead, the CPU seconds, the GiB, and whether a device confirmed the value."""
    name, network, task, rival = problem(seed)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.json").write_text(json.dumps({"network": network, "task": task}))
        (point,), cost = learning.run("case.json", folder)
    value, check = point["value"], point["device"]
    is_confirmed = bool(check) and abs(check["value"] - value) <= 4 * check["stderr"] + EQUAL
    row(seed, name, f"{value:.8f}", f"{rival:.8f}", "yes" if is_confirmed else "no", *cost.cells)
    return value - rival, cost.cpu, cost.gib, is_confirmed


def main(seeds=FRESH_SEEDS):
    """Each is a whole `penny-locc run` with default settings."""
    table("seed", "family", "ours", "rival", "confirmed", "clock", "CPU", "GiB")
    leads, times, peaks, confirmed = zip(*map(measure, seeds), strict=True)
    print(
        f"\nWe match or beat the rival on {sum(lead > -EQUAL for lead in leads)} of {len(leads)}, "
        f"and beat it on {sum(lead > EQUAL for lead in leads)}. The worst loss is {max(0, -min(leads)):.1e}. "
        f"The median CPU time is {statistics.median(times):.0f} s, and the longest {max(times):.0f} s, "
        f"in at most {max(peaks):.1f} GiB. A device confirmed {sum(confirmed)}."
    )
