"""Checks that are too wide to be exact: mixtures of pure circuits, reused qubits, coins, and Stim."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import stim

import penny_locc as locc
from penny_locc import engine
from penny_locc.backends.checking import planning
from penny_locc.backends.programs.link_circuits import link_steps
from penny_locc.backends.programs.mixture import as_mixture
from penny_locc.backends.programs.program import Prepare, Program
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.protocol.recording import record
from tests.backends.protocols import DISTILL, NOISY, assert_agrees, half_the_time, held_by, majority, pumping
from tests.samples import AB, ABC, PHI, chain, damping, network, random_stabilisers, random_state

SIXTEEN = held_by(NOISY | {"memory": 3}, 16)
DECAYING = {"t1": 0.01, "t2": 0.015, "memory": 2}


def sampled(protocol, net, task=DISTILL, **options):
    result = locc.solve(net, task, protocol, bound=False, **options)
    assert_agrees(result.device, result)
    assert result.check_failure is None
    return result


@pytest.mark.parametrize(
    ("link", "cnots"),
    [
        ({"state": "bell"}, 1),
        ({"state": "psi-", "noise": [{"channel": "depolarizing", "p": 0.2}]}, 1),
        ({"state": "s_state", "p": 0.6}, 1),
        ({"state": "bell", "noise": [damping(0.3)]}, 1),
        ({"state": "matrix", "matrix": random_state(np.random.default_rng(0), 2, rank=4)}, 1),
        ({"between": ABC, "state": "ghz", "noise": [{"channel": "depolarizing", "p": 0.1}]}, 2),
    ],
)
def test_a_link_is_a_mixture_of_circuits_with_the_fewest_cnots(link, cnots):
    (made,) = network(ABC, [{"between": AB} | link]).links
    program, state = Program(tuple(link_steps(Prepare(made.wires, made.state)))), 0
    for draw in program.draws or [None]:
        for number in [0] if draw is None else np.flatnonzero(draw.probabilities):
            pure = program if draw is None else program.given(draw.digits(number))
            assert sum(len(step.wires) == 2 for step in pure.steps) == cnots
            vector = qml.matrix(qml.tape.QuantumScript([step.op for step in pure.steps]), made.wires)[:, 0]
            state += (1 if draw is None else draw.probabilities[number]) * np.outer(vector, vector.conj())
    assert np.abs(state - made.state).max() < 1e-12


def test_sixteen_noisy_pairs_in_a_memory_of_three_are_checked_on_six_qubits_of_lightning():
    result = sampled(pumping, SIXTEEN)
    assert (result.device.name, result.device.method, result.device.qubits) == ("lightning.qubit", "joint", 6)
    assert 0 < result.device.stderr < 0.004
    assert "sampled" in result.notes[-1] and f"{result.device.shots} shots" in result.notes[-1]


def test_a_device_of_six_wires_and_its_qnode_run_them_too():
    net = held_by({"memory": 3}, 16, fidelity=0.995)
    device = qml.device("lightning.qubit", wires=6, seed=1)
    check = locc.confirm(pumping, net, DISTILL, device=device, shots=12)
    assert (check.method, check.qubits) == ("joint", 6)
    assert_agrees(check, locc.evaluate(pumping, net, DISTILL))
    compiled = locc.compile(pumping, net, DISTILL)
    accepted_00, *_, accepted_11 = compiled.joint(device, shots=12)()[4:]
    assert accepted_00 + accepted_11 > 0.6
    assert len(qml.workflow.construct_tape(compiled.node("bob", shots=1, measure=qml.sample))().wires) == 3
    with pytest.raises(locc.TooLargeError, match="With shots it needs fewer"):
        compiled.joint()()


def test_the_joint_qnode_with_shots_has_the_noise_and_keeps_the_names_of_its_outputs():
    def keeps_the_last(net):
        for link in net.links[:2]:
            locc.accept(qml.measure(link.wires[0]) == qml.measure(link.wires[1]))
        return list(net.links[2].wires)

    def measure():
        return qml.expval(qml.Z("accepted")), qml.expval(qml.Z("alice[2]") @ qml.Z("bob[2]"))

    net = held_by({"memory": 2}, 3, p=0.6)
    device = qml.device("lightning.qubit", wires=4, seed=1)
    means = locc.compile(keeps_the_last, net).joint(device, shots=250, measure=measure)()
    assert means == pytest.approx((1 - 2 * 0.8**2, 0.6), abs=0.2)


@pytest.mark.parametrize(
    "hardware", [DECAYING, DECAYING | {"t2": 0.005}, NOISY], ids=["t2 > t1", "t2 < t1", "gates"]
)
def test_noise_takes_no_extra_qubit_on_a_device(hardware):
    net = held_by(hardware, 2, "bell", time=0.002)
    check = locc.confirm(
        "dejmps", net, DISTILL, device=qml.device("lightning.qubit", wires=4, seed=1), shots=3000
    )
    assert (check.method, check.qubits) == ("joint", 4) and check.stderr < 0.025
    assert_agrees(check, locc.evaluate("dejmps", net, DISTILL), 4)


def test_a_channel_that_is_no_mixture_borrows_one_qubit():
    steps = record(lambda: [qml.AmplitudeDamping(0.3, "alice[0]") for _ in range(5)].pop(), SIXTEEN).steps
    assert len(as_mixture(Program(steps)).wires) == 2


def test_a_damped_chain_is_sampled_a_few_qubits_at_a_time():
    names = ["alice", *(f"r{k}" for k in range(11)), "bob"]
    links = [{"between": names[k : k + 2], "state": "bell", "noise": [damping(0.02)]} for k in range(12)]
    net = network(dict.fromkeys(names, NOISY | {"t1": 0.05}), [link | {"length": 10} for link in links])
    check = locc.confirm("swap", net, locc.Swap(AB), shots=2000)
    assert (check.method, check.qubits, check.feed_forward) == ("joint", 3, "dynamic")
    assert_agrees(check, locc.evaluate("swap", net, locc.Swap(AB)))


def test_cloning_accepted_shots_is_unbiased_and_its_standard_error_matches_the_spread(monkeypatch):
    monkeypatch.setattr(planning, "DEFAULT_SHOTS", 1024)
    protocol = locc.solve(held_by(NOISY, 9, fidelity=0.7), DISTILL, pumping, bound=False, device=None)
    checks = [locc.confirm(protocol.protocol, seed=seed) for seed in range(20)]
    assert protocol.success_probability < 0.04
    for name, error in (("value", "stderr"), ("success_probability", "success_stderr")):
        estimates, stderr = ([getattr(check, field) for check in checks] for field in (name, error))
        assert np.mean(stderr) == pytest.approx(np.std(estimates, ddof=1), rel=0.45)
        assert abs(np.mean(estimates) - getattr(protocol, name)) < 4 * np.mean(stderr) / np.sqrt(len(checks))


@pytest.mark.parametrize(
    ("protocol", "net"),
    [(pumping, SIXTEEN), (majority, held_by(NOISY, 7)), (half_the_time, held_by(NOISY, 2))],
    ids=["memory", "table", "coin"],
)
def test_where_lightning_is_too_slow_stim_samples_a_clifford_protocol_and_says_so(protocol, net, monkeypatch):
    monkeypatch.setattr(planning, "EXACT_BUDGET", planning.Allowance(0, 0))
    monkeypatch.setattr(planning, "DEFAULT_WORK", 1)
    monkeypatch.setattr(planning, "STIM_ACCEPTED", 3e4)
    result = sampled(protocol, net)
    assert (result.device.name, result.device.method) == ("stim", "stabiliser")
    assert 0 < result.device.stderr < 0.004 and "Stim sampled it" in result.notes[-1]


def test_a_wide_protocol_that_is_not_clifford_keeps_its_result_and_says_why_it_has_no_check(monkeypatch):
    monkeypatch.setattr(planning, "MAX_QUBITS", 4)
    result = locc.solve(held_by(NOISY, 7, "s_state", p=0.9), DISTILL, pumping, bound=False)
    assert (result.device, result.check_failure) == (None, None)
    assert result.notes[-1].startswith("No device check: The joint circuit holds 6 qubits at once")


def test_a_protocol_that_holds_thirty_qubits_at_once_goes_to_stim():
    def all_at_once(net):
        for party in AB:
            wires = net.wires(party)
            for control, target in [
                *pairwise(wires),
                *pairwise(wires[::-1]),
            ]:
                qml.CNOT([control, target])
        locc.accept(qml.measure("alice[1]") == qml.measure("bob[1]"))

    assert sampled(all_at_once, held_by(None, 15, fidelity=0.99)).device.name == "stim"


@pytest.mark.parametrize(
    "options",
    [{"method": "joint"}, {"method": "nodes"}, {"shots": 3000}, {"shots": 3000, "device": "default.mixed"}],
)
def test_a_shared_coin_runs_in_every_way(options):
    net = held_by({"readout_error": 0.05}, 2, "s_state", p=0.7)
    assert_agrees(
        locc.confirm(half_the_time, net, DISTILL, **options), locc.evaluate(half_the_time, net, DISTILL)
    )


def test_a_node_takes_the_coins_as_arguments_and_the_joint_qnode_tosses_them():
    net = held_by(None, 2, "s_state", p=0.7)
    compiled, exact = locc.compile(half_the_time, net, DISTILL), locc.evaluate(half_the_time, net, DISTILL)
    assert (compiled.messages("bob"), compiled.coins) == ([], [0.6])
    assert compiled.node("bob")(state=[0, 0, 1, 0]) == pytest.approx([0, 0.4, 0, 0.6])
    assert [compiled.node("bob")(coins=[heads], state=[0, 0, 1, 0]).argmax() for heads in (0, 1)] == [1, 3]
    accepted = compiled.joint()()[4:, 4:]
    assert (PHI @ accepted @ PHI).real == pytest.approx(exact.value * exact.success_probability)


@pytest.mark.parametrize("seed", range(3))
def test_a_target_given_by_its_stabilisers_is_measured_in_every_way(seed):
    rng = np.random.default_rng(seed)
    generators = random_stabilisers(rng, 3)
    ket = stim.Tableau.from_stabilizers(map(stim.PauliString, generators)).to_state_vector(endian="big")
    ket = ket.astype(complex) / np.linalg.norm(ket.astype(complex))
    state = 0.7 * np.outer(ket, ket.conj()) + 0.3 * random_state(rng, 3, rank=1)
    net = network(ABC, [{"between": ABC, "state": "matrix", "matrix": state}])
    circuit = replace(compile_protocol(record(net.wires, net), net), target=generators)
    wanted = [1, np.vdot(ket, state @ ket).real]
    assert np.ravel(engine.statistics(circuit)) == pytest.approx(wanted, abs=1e-6)
    for device, shots, method, tolerance in [
        ("lightning.qubit", None, "joint", 1e-6),
        ("lightning.qubit", None, "nodes", 1e-6),
        ("lightning.qubit", 10_000, "joint", 0.03),
        ("default.qubit", 10_000, "joint", 0.03),
    ]:
        execution = planning.plan_execution(circuit, [net], device, shots, method=method)
        assert execution.statistics(execution.run(rng)).ravel() == pytest.approx(wanted, abs=tolerance)


def test_several_outputs_are_read_in_one_setting(monkeypatch):
    monkeypatch.setattr(planning, "EXACT_BUDGET", planning.Allowance(0, 0))
    two = locc.Distill(AB, {"state": "vector", "vector": np.eye(4).ravel() / 2})
    result = sampled(lambda: None, held_by(None, 2, "s_state", p=0.7), two)
    assert result.value == pytest.approx(0.85**2) and result.device.circuits == 1


@pytest.mark.parametrize("objective", ["bb84", "six_state", "yield"])
def test_a_rate_is_checked_with_its_standard_error(objective):
    net, task = held_by(None, 4, fidelity=0.92), locc.Distill(AB, objective=objective, outputs=2)
    exact = sampled("code_422", net, task)
    check = locc.confirm(exact.protocol, shots=2000)
    assert exact.value > 0.2 and exact.device.shots is None and 0 < check.stderr < 0.03
    assert_agrees(check, exact)


@pytest.mark.parametrize(
    "link", [{"state": "isotropic", "p": 0.98}, {"state": "bell", "noise": [damping(0.02)]}]
)
def test_a_ghz_state_of_twelve_parties_is_checked_exactly_and_with_shots(link):
    net = locc.Network(nx.path_graph(12), default_link=link)
    exact = sampled("fusion", net, locc.Swap(range(12)))
    assert exact.device.shots is None
    assert_agrees(locc.confirm(exact.protocol, shots=1024), exact)


def test_a_guess_beside_an_accept_rule_is_checked():
    def unambiguous():
        locc.accept(qml.measure("alice[0]"))
        return qml.measure("bob[0]")

    states = [{"state": "vector", "vector": vector} for vector in ([0.6, 0, 0.8, 0], [0.8, 0, 0.36, 0.48])]
    task = locc.Discriminate(AB, states, min_success=0.1)
    for shots in (None, 4000):
        check = locc.confirm(unambiguous, network(AB), task, shots=shots)
        assert_agrees(check, locc.Score((0.64 + 0.48**2) / (0.64 + 0.6**2), (0.64 + 0.6**2) / 2))


def test_five_pairs_with_gate_errors_get_their_check_and_a_chain_stays_exact():
    assert sampled(pumping, held_by({"gate_error": 0.01}, 5)).device.name == "lightning.qubit"
    assert sampled("swap", chain([0.9] * 6), locc.Swap(AB)).device.shots is None
