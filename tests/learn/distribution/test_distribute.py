"""locc.distribute, against PennyLane's own devices."""

import itertools
import json
import runpy

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import penny_locc as locc


def nodes(graph, ancillas, copies=40, link=None, **hardware):
    link = {"copies": copies, **(link or {"state": "bell"})}
    return locc.Network(graph, default_link=link, default_party={"ancillas": ancillas, **hardware})


def qft(count):
    for first in range(count):
        qml.Hadamard(first)
        for second in range(first + 1, count):
            qml.ControlledPhaseShift(np.pi / 2 ** (second - first), [second, first])


def random_circuit(wires, count, rng):
    def one_gate():
        a, b, c = (wires[k] for k in rng.permutation(len(wires))[:3])
        angle = rng.uniform(0, 6)
        return [
            *(qml.Hadamard(a), qml.T(a), qml.X(a), qml.RY(angle, a), qml.CNOT([a, b]), qml.CNOT([a, b])),
            *(qml.CZ([a, b]), qml.CRY(angle, [a, b]), qml.IsingXX(angle, [a, b]), qml.ECR([a, b])),
            *(qml.SWAP([a, b]), qml.Toffoli([a, b, c]), qml.ctrl(qml.Rot(1, angle, 2, a), b, 0)),
            qml.QubitUnitary(unitary_group.rvs(4, random_state=rng), [a, b]),
        ][rng.integers(14)]

    return qml.tape.QuantumScript([one_gate() for _ in range(count)])


@pytest.mark.parametrize(
    ("seed", "wires", "network"),
    [
        (0, [0, 1, 2, 3], nodes(nx.path_graph(2), 2)),
        (1, ["x", 5, "y", 0], nodes(nx.path_graph(4), 1)),
        (2, [0, 1, 2, 3, 4], nodes(nx.complete_graph(3), 2, memory=3)),
        (3, [*"vwxyz"], nodes(nx.star_graph(2), 2, qubits=[{"communication": True}, {}, {}, {}])),
    ],
)
def test_a_random_circuit_acts_on_a_random_input_as_the_original_does(seed, wires, network):
    rng = np.random.default_rng(seed)
    tape = random_circuit(wires, 16, rng)
    result = locc.distribute(tape, network)
    ours = dict(zip(result.placement, result.protocol.outputs, strict=True))
    assert {wire: network.owner(held) for wire, held in ours.items()} == result.placement
    inputs = {wire: unitary_group.rvs(2, random_state=rng) for wire in ours}

    @qml.qnode(qml.device("locc.network", network=network))
    def distributed():
        for wire, unitary in inputs.items():
            qml.QubitUnitary(unitary, ours[wire])
        return qml.density_matrix(result.protocol())

    prepared = [qml.QubitUnitary(unitary, wire) for wire, unitary in inputs.items()]
    original = qml.tape.QuantumScript([*prepared, *tape.operations], [qml.density_matrix(list(ours))])
    assert np.allclose(distributed(), qml.execute([original], qml.device("default.qubit"))[0], atol=1e-9)
    assert result.value == pytest.approx(1) and result.resources.links_used > 0


# The better of DISQCO and pytket-dqc, on a complete graph.
@pytest.mark.parametrize(
    ("qubits", "parties", "held", "theirs"),
    [(4, 2, 2, 2), (8, 2, 5, 3), (8, 4, 3, 7), (8, 4, 2, 8), (16, 2, 9, 7)],
)
def test_the_fourier_transform_takes_no_more_pairs_than_other_compilers(qubits, parties, held, theirs):
    result = locc.distribute(qft, nodes(nx.complete_graph(parties), held, 12), args=(qubits,))
    assert result.resources.links_used <= theirs
    assert result.value is None if qubits > 8 else result.value == pytest.approx(1)


def test_the_value_is_the_fidelity_of_the_same_errors_in_the_original_circuit():
    """A pair that is Φ− with probability .1 gives the control a phase flip."""

    def circuit(flip):
        qml.RY(0.8, 0)
        qml.CNOT([0, 1])
        for wire in (2, 3, 4):
            qml.CRY(0.4 * wire, [0, wire])
        if flip:
            qml.Z(0)
        qml.CRX(0.5, [1, 0])
        return qml.state()

    ideal, flipped = (qml.QNode(circuit, qml.device("default.qubit"))(flip) for flip in (False, True))
    state = 0.9 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2 + 0.1 * np.outer([1, 0, 0, -1], [1, 0, 0, -1]) / 2
    network = nodes(nx.path_graph(2), 3, 1, {"state": "matrix", "matrix": state})
    result = locc.distribute(circuit, network, args=(False,), placement={0: 0, 1: 0, 2: 1, 3: 1, 4: 1})
    assert result.value == pytest.approx(0.9 + 0.1 * abs(np.vdot(ideal, flipped)) ** 2)
    assert locc.confirm(result.protocol).value == pytest.approx(result.value)
    with pytest.raises(locc.TooLargeError, match="node by node"):
        locc.confirm(result.protocol, method="nodes")


def test_noise_moves_the_qubits_away_from_the_placement_with_the_fewest_pairs():
    """Only `old` holds the whole circuit, and its gates are poor."""
    parties = {"old": {"ancillas": 4, "gate_error": 0.03}, "b": {"ancillas": 2}, "c": {"ancillas": 2}}
    links = [
        {"between": list(ends), "fidelity": 0.99, "copies": 4} for ends in nx.complete_graph(parties).edges
    ]
    result = locc.distribute(qft, {"parties": parties, "links": links}, args=(4,))
    assert set(result.placement.values()) == {"b", "c"}
    assert result.value > result.baselines["fewest_pairs"].value + 0.05


def test_small_memories_leave_the_relay_room_and_do_without_teleporting():
    def circuit():
        for wire in range(5):
            qml.RY(0.3 + wire, wire)
        qml.ISWAP([0, 4])
        qml.CNOT([1, 3])
        qml.CZ([2, 4])

    result = locc.distribute(circuit, nodes(nx.path_graph(3), 2, memory=3), placement={0: 0, 4: 2})
    assert result.value == pytest.approx(1) and list(result.placement.values()).count("1") == 1


def ring_with_a_chord():
    for wire in range(5):
        qml.Hadamard(wire)
    for edge in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]:
        qml.IsingZZ(-0.6, edge)


def test_no_placement_by_hand_is_better_where_a_full_memory_gives_up_copies():
    network = nodes(nx.path_graph(2), 3, copies=6, link={"fidelity": 0.9}, memory=4)
    homes = [each for each in itertools.product("01", repeat=5) if each.count("0") == 3]
    by_hand = [locc.distribute(ring_with_a_chord, network, placement=dict(enumerate(h))) for h in homes]
    result = locc.distribute(ring_with_a_chord, network)
    assert {each.resources.links_used for each in by_hand} > {2}
    assert result.resources.links_used == 2
    assert result.value >= max(each.value for each in by_hand) - 1e-9


def test_qubits_that_share_gates_take_coupled_places():
    def far_apart():
        qml.Hadamard(0), qml.Hadamard(1)
        for _ in range(3):
            qml.CNOT([0, 2]), qml.RY(0.3, 0)

    chip = {"ancillas": 3, "memory": 3, "coupling": [[0, 1], [1, 2]], "gate_error": 0.01}
    result = locc.distribute(far_apart, {"parties": {"chip": chip}})
    assert result.resources.two_qubit_gates["chip"] == 3


def test_spare_links_distil_the_pairs_only_if_the_circuit_may_fail():
    def bell():
        qml.Hadamard(0)
        qml.CNOT([0, 1])

    network = nodes(nx.path_graph(2), 1, 2, {"fidelity": 0.9})
    assert locc.distribute(bell, network).resources.links_used == 1
    result = locc.distribute(bell, network, min_success=0.8)
    distilled = locc.evaluate("dejmps", network, locc.Distill([0, 1]))
    assert (result.value, result.success_probability) == pytest.approx(
        (distilled.value, distilled.success_probability)
    )
    assert result.baselines["fewest_pairs"].value == pytest.approx(0.9)


def test_measurements_come_back_as_the_original_gives_them():
    weights = np.random.default_rng(0).uniform(0, 3, (1, 3, 3))

    @qml.qnode(qml.device("default.qubit", wires=["idle", "z", 1, "x"]))
    def circuit(weights):
        qml.BasisState(np.array([1, 0]), ["x", 1])
        qml.StronglyEntanglingLayers(weights, ["x", 1, "z"])
        energy = 0.5 * qml.X("x") @ qml.Z("z") - qml.Y(1)
        return qml.expval(energy), qml.var(qml.Z(1)), qml.probs(["z", "x"]), qml.probs()

    result = locc.distribute(circuit, nodes(nx.path_graph(2), 2), args=(weights,))
    for qnode in (result.qnode(), result.qnode("lightning.qubit")):
        for ours, theirs in zip(qnode(), circuit(weights), strict=True):
            assert np.allclose(ours, theirs, atol=1e-9)


def test_qubits_are_reused_so_that_a_long_circuit_samples_on_lightning():
    def circuit():
        for _ in range(15):
            qml.CNOT([0, 1])
            qml.Hadamard(0)
            qml.Hadamard(1)
        qml.X(0)
        return qml.counts()

    result = locc.distribute(qml.tape.make_qscript(circuit, shots=5)(), nodes(nx.path_graph(2), 1))
    assert result.resources.links_used >= 7
    assert qml.workflow.construct_tape(result.qnode("lightning.qubit"))().num_wires <= 5
    original = qml.set_shots(qml.QNode(circuit, qml.device("default.qubit", seed=0)), 200)()
    assert set(result.qnode("lightning.qubit")()) <= set(original)


def test_the_protocol_is_saved_drawn_and_exported_like_any_other(tmp_path, capsys):
    network = nodes(nx.path_graph(2), 2, 2, {"fidelity": 0.95})
    result = locc.distribute(qft, network, args=(3,))
    result.protocol.save(tmp_path / "circuit.json")
    loaded = locc.Protocol.load(tmp_path / "circuit.json")
    assert locc.evaluate(loaded).value == pytest.approx(result.value, abs=1e-12)
    assert locc.evaluate(loaded, network).value == pytest.approx(result.value, abs=1e-12)
    assert "Plan: spend 1 of 2 links" in locc.draw(loaded)
    locc.export(loaded, tmp_path)
    runpy.run_path(str(tmp_path / "run_protocol.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(result.value, abs=1e-9)


def test_a_circuit_that_is_too_wide_is_compiled_and_has_no_value():
    tape = random_circuit(range(24), 100, np.random.default_rng(0))
    result = locc.distribute(tape, nodes(nx.complete_graph(3), 8, 100))
    assert result.value is None and "too wide to score" in repr(result) and not result.optimal
    assert len(result.placement) == 24 and result.resources.links_used > 0
    compiled = locc.compile(result.protocol)
    assert compiled.messages(0) and isinstance(compiled.node(0, shots=1), qml.QNode)
    assert repr(locc.Result.from_dict(result.to_dict())) == repr(result)
    with pytest.raises(locc.TooLargeError, match="too wide to score"):
        locc.error_budget(result.protocol)


def test_a_saved_result_keeps_its_wires_and_says_why_it_has_no_qnode():
    wires = [0, "0", ("row", 1), np.int64(7)]
    tape = qml.tape.QuantumScript([qml.CNOT([wires[0], other]) for other in wires[1:]])
    result = locc.distribute(tape, nodes(nx.path_graph(2), 2, 2))
    saved = json.loads(json.dumps(result.to_dict()))
    loaded = locc.Result.from_dict(saved)
    assert loaded.placement == result.placement and loaded.value == result.value
    with pytest.raises(locc.InputError, match="lacks the circuit's measurements"):
        loaded.qnode()
    assert locc.Result.from_dict(saved | {"placement": {"0": "1"}}).placement == {"0": "1"}


def two_gates():
    qml.CNOT([0, 1])
    qml.Hadamard(0)
    qml.Hadamard(1)
    qml.CNOT([0, 1])


ONE_WAY = {
    "parties": ["a", "b"],
    "default_party": {"ancillas": 1},
    "links": [{"between": ["a", "b"], "state": "bell", "copies": 2}],
    "classical_channels": [{"from": "a", "to": "b"}],
}


@pytest.mark.parametrize(
    ("circuit", "network", "keywords", "cause"),
    [
        (lambda: qml.measure(0), nodes(nx.path_graph(2), 1), {}, "must be unitary"),
        (lambda: qml.BitFlip(0.1, 0), nodes(nx.path_graph(2), 1), {}, "BitFlip"),
        (lambda: qml.RX(np.nan, 0), nodes(nx.path_graph(2), 1), {}, "NaN"),
        (lambda: qml.RX(np.ones(2), 0), nodes(nx.path_graph(2), 1), {}, "batch"),
        (lambda: None, nodes(nx.path_graph(2), 1), {}, "no wire"),
        (qft, nodes(nx.path_graph(2), 1), {}, "args"),
        (qft, nodes(nx.path_graph(2), 1), {"args": (3,)}, "can hold 2"),
        (two_gates, nodes(nx.path_graph(2), 1, 1), {}, "copies"),
        (two_gates, nodes(nx.empty_graph(2), 1), {}, "no links"),
        (two_gates, nodes(nx.path_graph(2), 1, memory=1), {}, "memory"),
        (two_gates, ONE_WAY, {}, "classical"),
        (two_gates, nodes(nx.path_graph(2), 1), {"placement": {0: 0, 1: 0}}, "can hold 1"),
        (two_gates, nodes(nx.path_graph(2), 1), {"placement": {7: 0}}, "no wire 7"),
        (two_gates, nodes(nx.path_graph(2), 1), {"placement": {0: "eve"}}, "eve"),
    ],
)
def test_what_cannot_be_distributed_is_refused_by_name(circuit, network, keywords, cause):
    with pytest.raises(locc.InputError, match=cause):
        locc.distribute(circuit, network, **keywords)
