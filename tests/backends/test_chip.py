"""From a chip's calibration to a run on it. Fake backends only."""

import math

import pennylane as qml
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2, fake_provider
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import penny_locc as locc
from tests.backends.protocols import DISTILL, assert_agrees
from tests.samples import AB

LINK = {"fidelity": 0.85, "copies": 2}
STRATEGIES = ["circuits", "placing"]


def halves(backend, qubits=(0, 1, 2, 3), link=LINK):
    return locc.Network.from_backend(backend, {"alice": qubits[:2], "bob": qubits[2:]}, link)


@pytest.fixture
def sent(monkeypatch):
    circuits, run = [], SamplerV2.run
    monkeypatch.setattr(
        SamplerV2, "run", lambda self, given, shots: circuits.extend(given) or run(self, given, shots=shots)
    )
    return circuits


def gates_on(circuit, count):
    steps = [step for step in circuit.data if len(step.qubits) == count and not step.is_control_flow()]
    return [tuple(sorted(circuit.find_bit(qubit).index for qubit in step.qubits)) for step in steps]


@pytest.mark.parametrize(
    ("name", "qubits"),
    [
        ("FakeMarrakesh", (11, 12, 13, 14)),
        ("FakePeekskill", (13, 12, 15, 18)),
        ("FakeAuckland", (16, 14, 13, 12)),
    ],
)
def test_a_learned_purification_does_on_the_chip_as_predicted(name, qubits):
    backend = getattr(fake_provider, name)()
    network = halves(backend, qubits)
    # The noise of the other qubits would take many seconds to set up.
    backend._props_dict["gates"] = [g for g in backend._props_dict["gates"] if {*g["qubits"]} <= {*qubits}]
    result = locc.solve(network, DISTILL, strategies=STRATEGIES, bound=False, device=backend, shots=10_000)
    check = result.device
    assert result.value > 0.86 and result.resources.links_used == 2
    assert abs(check.value - check.predicted) < min(0.02, 4 * check.stderr)
    assert sorted(check.layout.values()) == sorted(qubits) and result.check_failure is None
    assert f"predicted {check.predicted:.4f}, measured {check.value:.4f}" in repr(result)
    assert "differ" not in repr(result) and locc.Result.from_dict(result.to_dict()).device == check
    if name == "FakeMarrakesh":
        raw = locc.confirm("do_nothing", network, DISTILL, device=backend, shots=10_000)
        assert raw.predicted == pytest.approx(0.838, abs=1e-3)  # as measured with Qiskit alone
        assert check.value - raw.value > 2 * math.hypot(check.stderr, raw.stderr)


def test_on_a_noisy_chip_doing_nothing_is_best_and_its_uneven_readout_is_predicted():
    backend = FakeManilaV2()
    result = locc.solve(halves(backend), DISTILL, strategies=STRATEGIES, device=backend, shots=4000)
    assert "Doing nothing is best" in " ".join(result.notes) and "differ" not in repr(result)
    assert abs(result.device.value - result.device.predicted) < 0.02 < result.value - result.device.value
    product = locc.Distill(AB, {"state": "vector", "vector": [0, 0, 0, 1]})
    check = locc.confirm("product_state", halves(backend), product, device=backend, shots=4000)
    assert check.predicted == pytest.approx((1 - 0.0316) * (1 - 0.1226), abs=0.02)
    assert abs(check.value - check.predicted) < 4 * check.stderr


def test_the_modelled_noise_is_not_added_and_nothing_is_routed(sent):
    backend = FakeManilaV2()
    network, backend.sim = halves(backend), AerSimulator()  # it now runs without noise
    device = qml.device("qiskit.remote", wires=4, backend=backend)
    result = locc.solve(network, DISTILL, "dejmps", bound=False, device=device, shots=2000)
    assert_agrees(result.device, locc.evaluate("dejmps", network.without_noise(), DISTILL))
    assert "They differ" in result.notes[-1] and result.check_failure is None
    assert {tuple(sorted(gates_on(circuit, 2))) for circuit in sent} == {
        ((0, 1),) * 3 + ((1, 2),) * 2 + ((2, 3),) * 3
    }


def test_the_chip_waits_for_a_slow_link():
    backend = FakeManilaV2()
    quick, slow = (
        locc.confirm("dejmps", network, DISTILL, device=backend, shots=2000)
        for network in (halves(backend, link={"state": "bell", "copies": 2, "time": t}) for t in (0, 4e-5))
    )
    assert slow.value < quick.value - 0.05 and abs(slow.value - slow.predicted) < 0.01 + 4 * slow.stderr


def test_a_fake_qubit_with_an_impossible_t2_still_decays():
    backend = fake_provider.FakeKolkataV2()
    link = {"state": "bell", "copies": 2, "time": 2e-5}
    with pytest.warns(locc.LoccWarning, match="qubit 13 has T2"):
        network = halves(backend, (19, 16, 14, 13), link)
    check = locc.confirm("dejmps", network, DISTILL, device=backend, shots=1000)
    assert abs(check.value - check.predicted) < 0.01 + 4 * check.stderr


@pytest.mark.parametrize("relay", [[1, 2], [2, 1]])
def test_each_link_of_a_relay_is_made_on_its_own_coupling(relay, sent):
    backend = FakeManilaV2()
    network = locc.Network.from_backend(backend, {"alice": [0], "r": relay, "bob": [3]}, "bell")
    check = locc.confirm("swap", network, locc.Swap(AB), device=backend, shots=2000)
    assert check.feed_forward == "dynamic" and abs(check.value - check.predicted) < 0.01 + 4 * check.stderr
    assert {tuple(sorted(gates_on(circuit, 2))) for circuit in sent} == {((0, 1), (1, 2), (2, 3))}


def test_a_simulator_is_given_the_modelled_noise():
    network = halves(FakeManilaV2())
    check = locc.confirm("dejmps", network, DISTILL, shots=4000)
    assert_agrees(check, locc.evaluate("dejmps", network, DISTILL))
    assert check.predicted is None


def test_fine_tuning_stays_on_the_chips_qubits(sent):
    def rotated():
        qml.RY(0.8, "alice[0]")

    backend = FakeManilaV2()
    result = locc.fine_tune(rotated, halves(backend, link="bell"), DISTILL, device=backend, shots=50, steps=1)
    assert {pair for circuit in sent for pair in gates_on(circuit, 2)} == {(1, 2)}
    assert result.device.predicted is not None


def test_another_chip_or_other_qubits_are_refused_before_any_job(sent):
    backend, lines = FakeManilaV2(), []
    network = halves(backend)
    with pytest.raises(locc.InputError, match="of fake_manila, and the device is fake_lima"):
        locc.solve(network, DISTILL, device=fake_provider.FakeLimaV2(), shots=10, progress=lines.append)
    placed = qml.device("qiskit.remote", wires=4, backend=backend, initial_layout=[4, 3, 2, 1])
    for options, message in [
        ({"device": backend, "method": "nodes"}, "method='joint'"),
        ({"device": dict.fromkeys(AB, backend)}, "the one device"),
        ({"device": backend, "layout": {"alice[0]": 4}}, "fixes its qubits"),
        ({"device": placed}, "fixes its qubits"),
    ]:
        with pytest.raises(locc.InputError, match=message):
            locc.confirm("dejmps", network, DISTILL, shots=10, **options)
    with pytest.raises(locc.InputError, match="does not couple"):
        locc.confirm("measure_z", network, locc.Discriminate(AB, ["phi+", "psi+"]), device=backend, shots=10)
    assert lines == sent == []
