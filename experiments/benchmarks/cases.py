"""The problems that the learner is measured on, with the best values that are known for them."""

import math
from pathlib import Path
from typing import NamedTuple

import networkx as nx

AB = ["alice", "bob"]
NETWORKS = Path(__file__).resolve().parents[2] / "networks"
KRASTANOV, JANSEN, DE_BONE = "arXiv:1712.09762", "arXiv:2103.03669", "arXiv:2010.12259"


class Case(NamedTuple):
    """`known` is a value and its success probability. Without a `source` it is only known to be reachable."""

    name: str
    network: dict
    task: dict
    known: tuple | None = None
    source: str = ""


def isotropic(fidelity):
    return {"state": "isotropic", "fidelity": fidelity}


def damped(gamma, **where):
    return {"state": "bell", "noise": [{"channel": "amplitude_damping", "gamma": gamma, **where}]}


def noisy(error, **more):
    return {"gate_error": error, "readout_error": error, **more}


def pairs(copies, link, hardware=None):
    return {"parties": dict.fromkeys(AB, hardware), "links": [{"between": AB, "copies": copies, **link}]}


def over(graph, copies, link, hardware=None):
    links = [{"between": list(edge), "copies": copies, **link} for edge in graph.edges]
    return {"parties": {str(node): hardware for node in graph}, "links": links}


def distill(between=AB, success=None, **fields):
    """Published success probabilities are rounded, so 1% less is asked for."""
    least = {} if success is None else {"min_success": round(0.99 * success, 6)}
    return {"kind": "distill", "between": list(between), **least, **fields}


def grid(side):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def noisy_gates():
    published = {
        3: [
            (4, 0.019473, 0.59),
            (5, 0.01546, 0.5104),
            (7, 0.009435, 0.3829),
            (8, 0.008227, 0.3322),
            (9, 0.007549, 0.2821),
            (11, 0.006908, 0.2126),
            (16, 0.006329, 0.101),
        ],
        4: [
            (4, 0.019271, 0.5898),
            (5, 0.010697, 0.4982),
            (7, 0.007902, 0.3672),
            (8, 0.007111, 0.3125),
            (9, 0.006602, 0.2706),
            (11, 0.005815, 0.2049),
            (16, 0.005395, 0.0933),
        ],
    }
    for memory, rows in published.items():
        for n, error, success in rows:
            network = pairs(n, isotropic(0.9), noisy(0.01, memory=memory))
            yield Case(
                f"noisy_{n}_memory_{memory}",
                network,
                distill(success=success),
                (1 - error, success),
                KRASTANOV,
            )
    yield Case("noisy_8", pairs(8, isotropic(0.9), noisy(0.01)), distill(), (0.993169, 0.3123))


def codes():
    yield Case(
        "5_always", pairs(5, isotropic(0.9)), distill(min_success=1), (0.920492, 1), "the five-qubit code"
    )
    for n, *known in ((3, 0.956522, 0.7633), (5, 0.962819, 0.7562), (8, 0.983498, 0.7662)):
        yield Case(f"{n}_at_0.75", pairs(n, isotropic(0.9)), distill(min_success=0.75), known)
    for n, *known in ((9, 0.967187, 0.0419), (10, 0.979275, 0.0289), (12, 0.988917, 0.014)):
        yield Case(f"{n}_to_1", pairs(n, isotropic(0.7)), distill(), known)
    for n, k, *known in (
        (4, 2, 0.974712, 0.6731),
        (6, 2, 0.991052, 0.5362),
        (6, 4, 0.935941, 0.5678),
        (8, 3, 0.996745, 0.4319),
    ):
        yield Case(f"{n}_to_{k}", pairs(n, isotropic(0.9)), distill(outputs=k), known)
    yield Case("20_to_1", pairs(20, isotropic(0.8)), distill())


def clifford_records():
    best = [
        (0.735294, 0.68),
        (0.785714, 0.448),
        (0.863636, 0.2816),
        (0.91913, 0.184),
        (0.926326, 0.1303),
        (0.945287, 0.0877),
        (0.956448, 0.0607),
    ]
    for n, known in enumerate(best, 2):
        yield Case(f"{n}_to_1", pairs(n, isotropic(0.7)), distill(), known, JANSEN)


def six_pairs():
    for least in (0.064, 0.128):
        yield Case(
            f"6_at_{least}", pairs(6, isotropic(0.7)), distill(min_success=least), (0.926326, 0.1303), JANSEN
        )


def networks():
    chain = nx.path_graph(5)
    yield Case("grid_3x3", over(grid(3), 1, isotropic(0.95)), distill([0, 8], 0.6052), (0.906565, 0.6052))
    for fidelity, *known in ((0.95, 0.810782, 0.6771), (0.99, 0.933814, 0.8123)):
        yield Case(
            f"chain_4x2_of_{fidelity}",
            over(chain, 2, isotropic(fidelity), noisy(0.01)),
            distill([0, 4], known[1]),
            known,
        )
    yield Case("chain_4x4", over(chain, 4, isotropic(0.9)), distill([0, 4], 0.1921), (0.965523, 0.1921))
    for parties, links, *known in (
        (3, 6, 0.969689, None),
        (4, 10, 0.968937, 0.3639),
        (4, 14, 0.988706, 0.2336),
        (4, 22, 0.998495, 0.1),
    ):
        network, task = (
            over(nx.complete_graph(parties), links, isotropic(0.9)),
            distill(range(parties), known[1], max_links=links),
        )
        yield Case(f"ghz_{parties}_from_{links}", network, task, known, DE_BONE)
    for hops in (32, 320):
        fidelity = 1 - 0.64 / hops
        yield Case(
            f"chain_{hops}x4",
            over(nx.path_graph(hops + 1), 4, isotropic(fidelity), noisy(0.064 / hops)),
            distill([0, hops]),
        )
    mesh = nx.connected_watts_strogatz_graph(50, 4, 0.1, seed=1)
    distances = dict(nx.all_pairs_shortest_path_length(mesh))
    ends = max(((a, b) for a in mesh for b in mesh), key=lambda pair: distances[pair[0]][pair[1]])
    yield Case("mesh_50x2", over(mesh, 2, isotropic(0.97), noisy(0.002)), distill(ends))
    yield Case("ghz_50_on_a_ring", over(nx.cycle_graph(50), 2, isotropic(0.995)), distill(range(50)))
    yield Case("damped_chain_3x2", over(nx.path_graph(4), 2, damped(0.1)), distill([0, 3], min_success=0.5))


def rates():
    for fidelity, key, ebits in (
        (0.75, 0.035652, 0.051862),
        (0.8, 0.088734, 0.119576),
        (0.85, 0.166379, 0.203459),
    ):
        yield Case(
            f"bb84_of_{fidelity}", pairs(5, isotropic(fidelity)), distill(objective="bb84"), (key, None)
        )
        yield Case(
            f"yield_of_{fidelity}", pairs(4, isotropic(fidelity)), distill(objective="yield"), (ebits, None)
        )
    for fidelity, error, key in ((0.95, 0, 0.159111), (0.99, 0.01, 0.288836)):
        network = over(nx.path_graph(5), 2, isotropic(fidelity), noisy(error))
        yield Case(f"bb84_chain_of_{fidelity}", network, distill([0, 4], objective="bb84"), (key, None))
    for alpha, key in ((0.1, 0.030518), (0.4, 0.024306)):
        link = {"state": "single_click", "alpha": alpha, "length": 50}
        yield Case(f"bb84_single_click_{alpha}", pairs(2, link), distill(objective="bb84"), (key, None))


def damped_yield():
    for gamma in (0.2, 0.4, 0.6):
        for ancillas in (0, 1):
            network = pairs(2, damped(gamma, at="bob"), {"ancillas": ancillas})
            yield Case(f"damped_{gamma}_ancillas_{ancillas}", network, distill(objective="yield"))


def untuned():
    """Nothing was tuned for these, and no best value is known."""
    biased = {"state": "bell_diagonal", "weights": [0.85, 0.02, 0.12, 0.01]}
    slow = isotropic(0.92) | {"time": 0.002}
    unequal = {
        "parties": dict.fromkeys(AB, noisy(0.003)),
        "links": [{"between": AB, **isotropic(f)} for f in (0.7, 0.95, 0.8, 0.9, 0.85, 0.55)],
    }
    line = noisy(0.005, memory=3, coupling=[[0, 1], [1, 2]])
    click = {"state": "double_click", "length": 40, "visibility": 0.8, "dark_count": 1e-3}
    yield Case("biased_6_memory_3", pairs(6, biased, noisy(0.005, memory=3)), distill())
    yield Case("dephasing_10_memory_3", pairs(10, slow, noisy(0.002, memory=3, t2=0.2)), distill())
    yield Case("relaxing_6_memory_3", pairs(6, slow, {"memory": 3, "t1": 0.1}), distill())
    yield Case("unequal_6", unequal, distill())
    yield Case("line_coupling_7", pairs(7, isotropic(0.88), line), distill())
    yield Case("memory_2_of_5", pairs(5, isotropic(0.9), noisy(0.01, memory=2)), distill(), (0.94606, 0.541))
    yield Case("noisy_7_always", pairs(7, isotropic(0.97), noisy(0.0005)), distill(min_success=1))
    yield Case("noisy_7_to_2", pairs(7, isotropic(0.93), noisy(0.004, memory=4)), distill(outputs=2))
    yield Case("double_click_5", pairs(5, click, noisy(0.002)), distill(min_success=0.4))
    yield Case("damped_5", pairs(5, damped(0.2)), distill())


def source(copies, parties="abc", hardware=None, strength=0.1):
    link = {"between": list(parties), "state": "ghz", "copies": copies}
    noise = [{"channel": "depolarizing", "p": strength}]
    return {"parties": dict.fromkeys(parties, hardware), "links": [link | {"noise": noise}]}


def hub(count, fidelity):
    ends = [f"end{k}" for k in range(1, count)]
    links = [{"between": ["hub", end], **isotropic(fidelity)} for end in ends]
    return {"parties": {"hub": {"ancillas": count}, **dict.fromkeys(ends)}, "links": links}, ["hub", *ends]


def families():
    """One problem of each kind that a researcher can solve by hand, with the value so reached."""
    yield Case(
        "s_states_8",
        pairs(8, {"state": "s_state", "p": 0.5}, noisy(0.002)),
        distill(min_success=0.05),
        (0.996225, 0.0962),
    )
    noise = [
        {"channel": "amplitude_damping", "gamma": 0.3, "at": "bob"},
        {"channel": "phase_flip", "p": 0.03, "at": "bob"},
    ]
    yield Case(
        "damped_6",
        pairs(6, {"state": "bell", "noise": noise}, noisy(0.005)),
        distill(min_success=0.03),
        (0.990256, 0.0331),
    )
    click, node = (
        {"state": "single_click", "alpha": 0.3, "length": 50, "efficiency": 0.3},
        {"gate_error": 0.005, "readout_error": 0.002},
    )
    yield Case("single_click_6", pairs(6, click, node), distill(min_success=0.01), (0.991703, 0.0152))
    yield Case(
        "single_click_repeater",
        over(nx.path_graph(3), 2, click | {"alpha": 0.2}, node),
        distill([0, 2], objective="bb84"),
        (0.002697, None),
    )
    yield Case("damped_20", pairs(20, damped(0.2, at="bob"), noisy(0.002)), distill())
    yield Case("ghz_sources_4", source(4), distill("abc", min_success=0.4), (0.968642, 0.411))
    yield Case("ghz_sources_6", source(6, hardware=noisy(0.01)), distill("abc"), (0.946741, 0.2048))
    yield Case("ghz_sources_8", source(8), distill("abc"), (0.989406, 0.1608))
    task, small = distill(range(4), min_success=0.1, max_links=14), noisy(0.005, memory=3)
    yield Case(
        "ghz_small_nodes", over(nx.complete_graph(4), 4, isotropic(0.9), small), task, (0.97797, 0.1905)
    )
    slow, star = isotropic(0.9) | {"time": 0.002}, small | {"t2": 1, "coupling": [[0, 1], [0, 2]]}
    yield Case("ghz_slow_nodes", over(nx.complete_graph(4), 4, slow, star), task, (0.961843, 0.1871))
    flips = {"state": "bell_diagonal", "weights": [0.9, 0.1, 0, 0]}
    yield Case(
        "majority_vote", over(nx.path_graph(3), 3, flips), distill([0, 2], min_success=1), (0.945568, 1)
    )
    butterfly = nx.Graph(map(tuple, ["am", "bm", "mn", "nc", "nd", "ad", "bc"]))
    crossed = {"state": "graph", "edges": [["a", "c"], ["b", "d"]]}
    yield Case(
        "butterfly",
        over(butterfly, 1, isotropic(0.99)),
        distill("abcd", min_success=1, target=crossed),
        (0.932173, 1),
    )
    for count, fidelity, known in ((4, 0.96, 0.894212), (5, 0.98, 0.931497)):
        network, ends = hub(count, fidelity)
        yield Case(f"w_{count}_from_a_hub", network, distill(ends, min_success=1, target="w"), (known, 1))
    surfnet = {
        "file": str(NETWORKS / "surfnet.graphml"),
        "default_link": {"state": "double_click", "visibility": 0.98},
    }
    yield Case("surfnet_key", surfnet, distill(["Apeldoorn", "Groningen"], objective="bb84"), (0.08192, None))
    uneven = {"state": "vector", "vector": [0.85**0.5, 0, 0, 0.15**0.5]}
    yield Case("vidal_3", pairs(3, uneven, {"ancillas": 1}), distill(), (1, 0.7717))
    cos, sin = math.cos(0.35), math.sin(0.35)
    near = [cos / 2**0.5, 0.6 * sin, f"{0.8 * sin}j", cos / 2**0.5]
    task = {
        "kind": "discriminate",
        "between": AB,
        "states": ["phi+", {"state": "vector", "vector": near}],
        "copies": 10,
    }
    yield Case("ten_copies", {"parties": AB}, task, (0.922416, 1))


GROUPS = {
    group.__name__: group
    for group in (
        noisy_gates,
        codes,
        clifford_records,
        six_pairs,
        networks,
        rates,
        damped_yield,
        untuned,
        families,
    )
}
