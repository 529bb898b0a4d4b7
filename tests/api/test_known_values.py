"""Closed forms and extension points, each through the public functions alone."""

import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest

import penny_locc as locc

AB = ["alice", "bob"]


def pairs(parties=AB, **link):
    return {"parties": parties, "links": [{"between": AB, **link}]}


class Contrast(locc.Task):
    value_name = "trace distance"

    def __init__(self, first, second):
        super().__init__(AB, inputs=[first, second], holders=["alice"])

    def outputs(self, network):
        return network.wires("bob")[:1]

    def value(self, first, second):
        return jnp.abs(jnp.linalg.eigvalsh(first - second)).sum() / 2

    def named(self, network):
        source, half = network.wires("alice")[:2]
        return {"teleport": lambda: [locc.protocols.teleport(source, half, "bob[0]")]}


def test_a_users_task_has_its_named_baselines_and_scores_a_saved_protocol(tmp_path):
    task = Contrast([1, 0], [0.6, 0.8])
    network = pairs({"alice": {}, "bob": {"ancillas": 1}}, state="isotropic", p=0.5)
    result = locc.solve(network, task, learn={"effort": 0.2})
    assert result.baselines["teleport"].value == pytest.approx(0.5 * 0.8, abs=1e-9)
    result.protocol.save(tmp_path / "contrast.json")
    loaded = locc.Protocol.load(tmp_path / "contrast.json")
    assert locc.evaluate(loaded, task=task).value == pytest.approx(result.value, abs=1e-9)


@pytest.mark.parametrize("ancillas", [0, 1])
def test_a_users_strategy_is_reported_by_name_or_skipped_with_its_reason(ancillas):
    class Keeping(locc.Strategy):
        name = "keeping"

        def why_not(self, search):
            return None if search.network.ancillas("alice") else "Alice has no ancilla"

        def propose(self, search):
            for _ in range(int(3 * search.effort)):
                search.submit("do_nothing")

    network = pairs({"alice": {"ancillas": ancillas}, "bob": {}}, fidelity=0.9)
    result = locc.solve(network, locc.Distill(AB), strategies=["circuits", Keeping()], device=None)
    expected = "keeping proposed 3 protocols." if ancillas else "Skipped keeping: Alice has no ancilla."
    assert expected in result.searches


def test_local_gates_alone_reach_the_largest_schmidt_weight_of_a_controlled_phase():
    task = locc.ApplyGate("ControlledPhaseShift", AB, angles=[np.pi / 2])
    assert locc.evaluate("local", pairs(fidelity=0.9), task).value == pytest.approx(np.cos(np.pi / 8) ** 2)


def test_one_pair_controls_two_targets_at_its_own_fidelity():
    def at_bob(control):
        qml.CNOT([control, "bob[0]"])
        qml.CNOT([control, "bob[1]"])

    def two_targets():
        locc.protocols.remote_control("alice[0]", "alice[1]", "bob[2]", at_bob)

    def fan_out():
        qml.CNOT([0, 1])
        qml.CNOT([0, 2])

    task = locc.ApplyGate(fan_out, ["alice", "bob", "bob"])
    assert locc.evaluate(two_targets, pairs(fidelity=0.9), task).value == pytest.approx(0.9)


def test_the_free_angles_for_s_states_follow_the_papers_formula():
    task = locc.Distill(AB)
    result = locc.solve(pairs(state="s_state", p=0.7, copies=2), task, "s_state", device=None)
    angles, function = locc.free_angles(result.protocol)
    guess = np.full(len(angles), np.arccos(1 - 0.4) + np.pi)
    score = locc.evaluate(lambda: function(guess), pairs(state="s_state", p=0.4, copies=2), task)
    assert score.value == pytest.approx(0.9, abs=1e-9)


def test_checks_in_a_small_memory_cost_nothing_until_the_links_are_slow():
    def pump(network):
        outcomes = {"alice": [], "bob": []}
        for party, bits in outcomes.items():
            kept, *others = network.wires(party)
            for wire in others:
                qml.Hadamard(kept)
                qml.CNOT([kept, wire])
                bits.append(qml.measure(wire))
        for left, right in zip(*outcomes.values(), strict=True):
            locc.accept(left == right)

    def value(time=0, **hardware):
        network = pairs(dict.fromkeys(AB, hardware), fidelity=0.9, copies=6, time=time)
        return locc.evaluate(pump, network, locc.Distill(AB)).value

    assert value(memory=2) == pytest.approx(value(), abs=1e-12)
    assert value() > value(1e-3, memory=2, t2=1) > 0.9 > value(0.1, memory=2, t2=1)
    with pytest.raises(locc.InputError, match=r"At step 2 \(CNOT on .*\), alice holds 2 qubits"):
        value(memory=1)
