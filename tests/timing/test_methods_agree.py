"""The exact method, the sampler, the event simulation and the engine for one run, against each other."""

import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc
from penny_locc import timing
from penny_locc.timing.sampling import by_sampling
from penny_locc.timing.transfer import Transfers
from tests.timing.chains import chain, errors, in_time, run_and_figures

LINKS = [
    {"state": "isotropic", "fidelity": 0.9},
    {"state": "s_state", "p": 0.8},
    {"state": "bell", "noise": [{"channel": "amplitude_damping", "gamma": 0.15}]},
]
NV = {
    "qubits": [
        {"communication": True, "t2": 0.05},
        {"t2": 0.3, "t1": 0.5},
        {"t2": 0.2, "readout_error": 0.03},
    ],
    "coupling": [[0, 1], [0, 2, 0.01]],
    "gate_error": {"ZZ": 0.01, "IX": 0.004},
    "one_qubit_gate_error": 0.003,
    "gate_time": 3e-4,
    "readout_time": 2e-4,
    "attempt_dephasing": 0.004,
}


def random_case(seed):
    """A random tree of swaps and checks with random cut-offs, on unlike links and nodes."""
    rng = np.random.default_rng(seed)
    hops = int(rng.integers(2, 4))
    network = chain(hops, {})
    del network["default_link"]
    network["links"] = [
        LINKS[rng.integers(3)]
        | {
            "between": hop,
            "copies": 4,
            "parallel": int(rng.choice([1, 4])),
            "time": 1e-3 * rng.integers(1, 3),
        }
        | {"herald_probability": rng.uniform(0.15, 0.6), "length": 200 * int(rng.integers(2))}
        for hop in network["links"]
    ]
    network["parties"] = {
        name: {"t1": rng.uniform(0.1, 0.3), "t2": rng.uniform(0.04, 0.1), "t_depolarizing": 0.5}
        | {"gate_error": 0.01, "readout_error": [0.01, 0.03], "swap_success": rng.uniform(0.7, 1)}
        for name in network["parties"]
    }
    network["classical_error"] = 0.005

    def plan(net):
        choices, free = np.random.default_rng(seed), [list(net.links[4 * k : 4 * k + 4]) for k in range(hops)]

        def pair(first, last, copies):
            cutoff = None if choices.random() < 0.3 else 1e-3 * int(choices.integers(3, 12)) * (last - first)
            if copies > 1 and choices.random() < 0.4:
                halves = list(zip(*(pair(first, last, copies // 2) for _ in range(2)), strict=True))
                with locc.stage(cutoff and 3 * cutoff):
                    return locc.protocols.dejmps(*halves)
            if last - first == 1:
                return free[first].pop().wires
            middle = int(choices.integers(first + 1, last))
            left, right = pair(first, middle, copies), pair(middle, last, copies)
            with locc.stage(cutoff):
                return left[0], locc.protocols.teleport(left[1], *right)

        return list(pair(0, hops, 4))

    return plan, network


def assert_agree(expected, drawn, figures):
    for figure in (
        lambda _, time: time,
        figures.fidelity,
        lambda state, _: state[-1],
        lambda state, _: state[3],
    ):
        error = np.hypot(drawn.stderr(figure), expected.stderr(figure))
        difference = figure(drawn.state, drawn.time) - figure(expected.state, expected.time)
        assert abs(difference) <= 4.5 * error + 1e-9
    assert drawn.links == pytest.approx(expected.links, rel=5 / np.sqrt(drawn.samples))
    assert drawn.quantile(0.5) == pytest.approx(
        expected.quantile(0.5), rel=8 / np.sqrt(drawn.samples), abs=1.1e-3
    )


@pytest.mark.parametrize("seed", range(10))
def test_random_plans(seed):
    plan, network = random_case(seed)
    run, figures = run_and_figures(plan, network, in_time(network))
    assert run.delivery.samples == 0
    assert_agree(run.delivery, by_sampling(Transfers(run.routine), "", effort=0.1), figures)
    assert_agree(run.delivery, timing.simulate(run.routine, seed, work=30_000), figures)


def star(link, party):
    leaves = ["a", "b", "c"]
    links = [{"between": ["hub", leaf], "time": 1e-3, **link} for leaf in leaves]
    return {"parties": [*leaves, "hub"], "default_party": party, "links": links}


LOSSY = {"fidelity": 0.95, "herald_probability": 0.2}
SAMPLED = {
    "as soon as possible": (
        "swap",
        chain(4, LOSSY | {"length": 70}, {"t1": 0.1, "t2": 0.05}),
        {"cutoff": 0.008},
    ),
    "one communication qubit": ("distill_then_swap", chain(2, LOSSY | {"copies": 2}, NV), {"cutoff": 0.02}),
    "little memory": ("swap_then_distill", chain(2, LOSSY | {"copies": 2}, {"memory": 3, "t2": 0.1}), {}),
    "attempts that dephase": ("swap", chain(3, LOSSY, {"attempt_dephasing": 0.02}), {"cutoff": 0.006}),
    "many swaps at once": (
        "swap",
        chain(16, LOSSY | {"herald_probability": 0.8}, {"t2": 1, "gate_time": 1e-4}),
        {},
    ),
    "two lanes": (
        "four_copy",
        chain(1, LOSSY | {"copies": 4, "parallel": 2}, {"t2": 0.1}),
        {"cutoff": 0.009},
    ),
    "ghz": (
        "fusion",
        star(LOSSY | {"state": "isotropic"}, {"t1": 0.1, "gate_time": 1e-3}),
        {"cutoff": 0.005},
    ),
}


@pytest.mark.parametrize("case", SAMPLED)
def test_the_sampler_agrees_with_the_simulation(case):
    name, network, fields = SAMPLED[case]
    task = (
        locc.Swap(["a", "b", "c"], until_success=True, **fields)
        if case == "ghz"
        else in_time(network, **fields)
    )
    run, figures = run_and_figures(name, network, task)
    assert run.rough.samples > 0
    assert_agree(run.rough, timing.simulate(run.routine, work=40_000), figures)


def decoded(network):
    """A majority vote: counts of outcomes, a coin and a reused ancilla."""
    a, b = network.wires("n0"), network.wires("n1")
    votes = []
    for k in (1, 2):
        for wires in (a, b):
            qml.CNOT([wires[0], wires[k]])
        qml.CNOT([a[k], a[3]])
        votes.append(qml.measure(a[3], reset=True) ^ qml.measure(b[k]))
    qml.cond(sum(votes) == 2, qml.X)(b[0])
    locc.accept((sum(votes) != 1) | locc.coin(0.3))


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "name", ["swap", "nested_swap", "distill_then_swap", "swap_then_distill", "bbpssw", decoded]
)
def test_without_decay_the_state_is_that_of_one_run(name, link):
    party = {
        "gate_error": {"ZZ": 0.02, "XI": 0.01},
        "readout_error": [0.01, 0.04],
        "one_qubit_gate_error": 0.01,
    }
    hops, copies = (1, 3) if name in ("bbpssw", decoded) else (3, 2)
    network = chain(
        hops,
        link | {"copies": copies, "herald_probability": 0.3},
        party | {"swap_success": 0.8, "ancillas": 1},
    )
    network["classical_error"] = 0.01
    one_run = locc.evaluate(name, network, locc.Distill(["n0", f"n{hops}"]))
    score = locc.evaluate(name, network, in_time(network))
    assert score.value == pytest.approx(one_run.value, abs=1e-10) and score.stderr < 1e-12


def teleported():
    return ["n0[0]", locc.protocols.teleport("n1[0]", "n1[1]", "n2[0]")]


def compared(network):
    """Without one-qubit gates, which one run applies at once, and a run in time as late as it can."""
    halves = [network.wires(party)[:2] for party in ("n0", "n1")]
    for wires in halves:
        qml.CNOT(wires)
    locc.accept(qml.measure(halves[0][1]) == qml.measure(halves[1][1]))


@pytest.mark.parametrize(
    ("protocol", "hops", "link", "party"),
    [
        (teleported, 2, {"length": 300}, {"t1": 0.05, "t2": 0.02, "gate_time": 1e-3, "readout_time": 2e-3}),
        (compared, 1, {"copies": 2}, {"t1": 0.05, "attempt_dephasing": 0.1, **errors(0.01)}),
        (compared, 1, {"copies": 2}, NV),
        (compared, 1, {"copies": 2}, NV | {"coupling": [[0, 2], [2, 1, 0.01]]}),
        (
            compared,
            1,
            {"copies": 2},
            {"ancillas": 1, "coupling": [[0, 2], [2, 1]], "t2": 0.1, **errors(0.01)},
        ),
    ],
)
def test_links_that_always_herald_wait_as_in_one_run(protocol, hops, link, party):
    network = chain(hops, {"fidelity": 0.95} | link, party)
    one_run = locc.evaluate(protocol, network, locc.Distill(["n0", f"n{hops}"]))
    assert locc.evaluate(protocol, network, in_time(network)).value == pytest.approx(one_run.value, abs=1e-10)


def test_attempts_dephase_the_qubits_of_another_stage():
    """The first pair waits at the relay for every attempt of the second half, and for none of its own."""
    network = chain(3, {"state": "bell"})
    network["links"] = [
        {"between": hop, "herald_probability": p}
        for hop, p in zip(network["links"], (0.25, 1, 1), strict=True)
    ]
    network["links"][2]["time"] = 3e-3
    network["parties"] = {"n0": {}, "n1": {"attempt_dephasing": 0.2}, "n2": {}, "n3": {}}
    score = locc.evaluate("nested_swap", network, in_time(network))
    # n1's half of the middle link is there from 1 ms, and meets all later attempts of the first link.
    coherence = 0.25 / (1 - 0.75 * 0.8)
    assert abs(score.value - (1 + coherence) / 2) < 4 * score.stderr < 0.01
