"""Fake IBM backends, a mock of a Braket device, and devices that fail. Nothing here reaches a service."""

import numpy as np
import pennylane as qml
import pytest
from braket.devices import LocalSimulator
from braket.pennylane_plugin.braket_device import BraketQubitDevice
from braket.program_sets import ProgramSet
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2, FakeNairobiV2

import penny_locc as locc
from penny_locc.api.devices import with_device_check
from penny_locc.api.problem import Problem
from penny_locc.backends.jobs import qiskit_jobs, targets
from tests.backends.protocols import DISTILL, assert_agrees, half_the_time, held_by, majority, pumping
from tests.samples import AB, chain, pairs

SWAP = ("swap", chain([0.9, 0.8]), locc.Swap(AB))


def fake(backend, wires):
    seeded = {"seed_transpiler": 1, "options": {"simulator": {"seed_simulator": 1}}}
    return qml.device("qiskit.remote", wires=wires, backend=backend, **seeded)


@pytest.fixture
def jobs(monkeypatch):
    """The circuits and the shots of each job that is sent to a sampler."""
    sent, run = [], SamplerV2.run

    def recorded(self, circuits, *, shots):
        sent.append((circuits, shots))
        return run(self, circuits, shots=shots)

    monkeypatch.setattr(SamplerV2, "run", recorded)
    return sent


@pytest.fixture
def circuits(monkeypatch):
    """Each circuit before it is transpiled, with the wire of each qubit."""
    made, make = [], qiskit_jobs.qiskit_circuit

    def recorded(program, dynamic, target):
        made.append(
            (
                make(program, dynamic, target),
                list(dict.fromkeys(w for step in program.steps for w in step.wires)),
            )
        )
        return made[-1][0]

    monkeypatch.setattr(qiskit_jobs, "qiskit_circuit", recorded)
    return made


def assert_local_after_the_links(circuits, links):
    for circuit, wires in circuits:
        owners, fresh, across = [wire.partition("[")[0] for wire in wires], set(range(len(wires))), 0
        for instruction in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            if instruction.name == "if_else":
                assert not {"if_else", "measure", "reset"} & set(instruction.params[0].count_ops())
            if len({owners[qubit] for qubit in qubits}) > 1:
                assert instruction.name == "cx" and fresh.issuperset(qubits)
                across += 1
            fresh = (
                fresh | set(qubits)
                if instruction.name == "reset"
                else fresh - set(qubits[:2] if qubits[1:] else ())
            )
        assert across == links


def test_dejmps_on_guadalupe_keeps_most_of_its_fidelity_in_one_job(jobs):
    check = locc.confirm(
        "dejmps", pairs(2, "isotropic", p=0.8), DISTILL, device=fake(FakeGuadalupeV2(), 16), shots=4000
    )
    assert 0.77 <= check.value < 0.884146
    assert (check.feed_forward, check.qubits, len(jobs)) == ("none", 4, 1)
    assert sum(len(circuits) * shots for circuits, shots in jobs) <= 2 * 3 * 4000


def test_learned_swapping_runs_with_feed_forward_and_no_gate_between_parties(circuits):
    net = chain([1, 0.9])
    learned = locc.solve(
        net, locc.Swap(AB), learn={"restarts": 2, "textbook": False}, bound=False, device=None
    )
    check = locc.confirm(learned.protocol, device=fake(FakeNairobiV2(), 7), shots=300)
    assert (check.feed_forward, check.deferred_messages) == ("dynamic", False) and "feed-forward" in check.how
    assert 0.7 < check.value < learned.value + 4 * check.stderr
    assert all("if_else" in circuit.count_ops() for circuit, _ in circuits)
    assert_local_after_the_links(circuits, links=2)


def test_purification_in_a_memory_of_three_runs_on_six_qubits_of_a_dynamic_backend(circuits):
    check = locc.confirm(
        pumping, held_by({"memory": 3}, 5, fidelity=0.99), DISTILL, device=fake(FakeNairobiV2(), 6), shots=120
    )
    assert (check.method, check.qubits) == ("joint", 6) and check.value > 0.6
    assert_local_after_the_links(circuits, links=5)


@pytest.mark.parametrize(("protocol", "copies"), [(majority, 3), (half_the_time, 2)])
def test_tables_and_coins_run_on_aer(protocol, copies):
    net = held_by(None, copies, "bell", noise=[{"channel": "bit_flip", "p": 0.15}])
    check = locc.confirm(protocol, net, DISTILL, device="qiskit.aer", shots=1500)
    assert not check.deferred_messages
    assert_agrees(check, locc.evaluate(protocol, net, DISTILL))


def test_a_backend_without_feed_forward_defers_and_says_so():
    result = locc.solve(chain([1, 1]), locc.Swap(AB), "swap", device="qiskit.basicsim", shots=50, bound=False)
    assert (result.device.feed_forward, result.device.value) == ("deferred", pytest.approx(1))
    assert "deferred into quantum gates" in result.notes[-1]


def manila_with(**limits):
    backend = FakeManilaV2()
    configuration = backend.configuration()
    for name, limit in limits.items():
        setattr(configuration, name, limit)
    backend.configuration = lambda: configuration
    return fake(backend, 5)


def test_jobs_keep_to_the_limits_of_the_backend(jobs):
    device = manila_with(max_shots=100, max_experiments=4)
    check = locc.confirm("dejmps", pairs(2, "bell"), DISTILL, device=device, shots=250)
    assert [(len(circuits), shots) for circuits, shots in jobs] == [(4, 84), (4, 84), (1, 84)]
    assert check.shots == 250
    # Qiskit's transpiler varies from run to run despite its seed, so only statistics can be compared.
    whole = locc.confirm("dejmps", pairs(2, "bell"), DISTILL, device=fake(FakeManilaV2(), 5), shots=2000)
    assert whole.value > 0.8 and abs(check.value - whole.value) < 5 * np.hypot(check.stderr, whole.stderr)


@pytest.mark.parametrize(
    ("device", "shots"),
    [
        (lambda: "qiskit.aer", 12_000),
        (lambda: qml.device("qiskit.aer", wires=5, seed_simulator=1), 12_000),
        (lambda: fake(FakeManilaV2(), 5), 12_000),
        (lambda: manila_with(max_experiments=1), 400),
    ],
    ids=["aer", "seeded aer", "fake backend", "many jobs"],
)
def test_a_repeated_circuit_never_repeats_its_shots(device, shots, monkeypatch):
    """That would make the error bar too small."""

    def random_bits():
        for _ in range(3):
            qml.Hadamard("alice[1]")
            qml.Hadamard("bob[1]")
            locc.accept(qml.measure("alice[1]", reset=True) + qml.measure("bob[1]", reset=True) < 2)

    sampled, sample = [], qiskit_jobs.sample_circuits

    def recorded(*arguments):
        sampled.extend(outcomes := sample(*arguments))
        return outcomes

    monkeypatch.setattr(qiskit_jobs, "sample_circuits", recorded)
    net = held_by(None, 2, "bell", noise=[{"channel": "bit_flip", "p": 0.02}])
    locc.confirm(random_bits, net, DISTILL, device=device(), shots=shots)
    # Ten shots in a row have over 50 random bits, so no such stretch comes twice by chance.
    stretches = [bits[k : k + 10].tobytes() for bits in sampled for k in range(len(bits) - 9)]
    assert len(set(stretches)) == len(stretches) > 2 * shots


def test_neighbouring_seeds_of_a_device_give_independent_results():
    def half_accepted():
        # A gate on the outcome makes Aer run shot by shot, each with the next seed.
        qml.Hadamard("alice[1]")
        outcome = qml.measure("alice[1]")
        qml.cond(outcome, qml.X)("alice[0]")
        locc.accept(outcome == 0)

    def success(seed):
        device = qml.device("qiskit.aer", wires=4, seed_simulator=seed)
        check = locc.confirm(half_accepted, pairs(2, "bell"), DISTILL, device=device, shots=500)
        return check.success_probability

    successes = [success(seed) for seed in range(8)]
    assert success(np.int64(3)) == successes[3]
    assert np.std(successes) > 0.004  # the standard error is 0.013


class ProgramSetDevice(BraketQubitDevice):
    """What the plugin does for a device that takes program sets, over the local simulator."""

    name = short_name = "braket.mock"

    def __init__(self, wires):
        super().__init__(wires, LocalSimulator(), shots=None)
        self.sets = []

    def _run_task(self, program_set, shots):
        assert isinstance(program_set, ProgramSet), "Circuits must go in program sets."
        self.sets.append(program_set)
        return self._device.run(program_set, shots=shots)


def test_a_braket_device_that_takes_program_sets_runs_circuits_with_no_free_angle(monkeypatch):
    monkeypatch.setattr(targets, "RETRY_PAUSES", ())
    device = ProgramSetDevice(4)
    check = locc.confirm("swap", chain([1, 1]), locc.Swap(AB), device=device, shots=50)
    assert (check.value, len(device.sets)) == (pytest.approx(1), 1)
    assert device._parametrize_differentiable  # the user's object is left as it was


class Flaky(qml.devices.DefaultQubit):
    def __init__(self, failing):
        super().__init__(seed=1)
        self.failing, self.calls = failing, 0

    def execute(self, *args, **kwargs):
        self.calls += 1
        if self.failing(self.calls):
            raise ConnectionError("token=secret")
        return super().execute(*args, **kwargs)


def solved(device):
    protocol, net, task = SWAP
    return locc.solve(net, task, protocol, device=device, bound=False)


def test_a_job_that_raises_a_few_times_is_sent_again():
    result = solved(Flaky(lambda call: call <= 3))
    assert (result.device.value, result.check_failure) == (pytest.approx(result.value), None)


def test_a_check_that_failed_is_marked_and_a_later_one_replaces_it():
    failed = solved(Flaky(lambda call: True))
    assert failed.device is None and "ConnectionError" in failed.check_failure
    stored = locc.Result.from_dict(failed.to_dict())
    again = with_device_check(stored, Problem.of(stored.protocol, None, None), "lightning.qubit", None, 0)
    assert (again.device.value, again.check_failure) == (pytest.approx(failed.value), None)
    assert again.notes == solved(None).notes


def test_an_exact_noiseless_simulator_that_disagrees_fails_the_check_and_a_noisy_one_does_not():
    class Wrong(qml.devices.DefaultQubit):
        def execute(self, circuits, execution_config=None):
            return tuple(np.roll(state, 1) for state in super().execute(circuits, execution_config))

    wrong = solved(Wrong())
    assert "differs from the exact value" in wrong.check_failure and wrong.device is not None
    model = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(0.1, op.wires[1])})
    noisy = solved(qml.add_noise(qml.device("default.mixed", wires=6), model))
    assert "differs from the exact value" in noisy.notes[-1] and noisy.check_failure is None


@pytest.mark.parametrize("name", ["qiskit.remote", "braket.aws.qubit"])
def test_a_device_that_needs_more_than_a_name_is_refused_before_learning(name):
    lines = []
    with pytest.raises(locc.InputError, match="needs more than a name"):
        locc.solve(pairs(2, "bell"), DISTILL, device=name, shots=100, progress=lines.append)
    assert lines == []


def rotated():
    qml.RY(0.8, "alice[0]")


@pytest.mark.parametrize("interrupt", [False, True])
def test_fine_tuning_keeps_its_angles_when_the_device_fails_for_good_or_on_ctrl_c(interrupt):
    def progress(line):
        if interrupt and line.startswith("step 8 "):
            raise KeyboardInterrupt

    device = Flaky(lambda call: call == 3 or (call > 17 and not interrupt))
    result = locc.fine_tune(rotated, pairs(1, "bell"), DISTILL, device=device, steps=50, progress=progress)
    assert (result.unfinished, len(result.curve)) == (True, 8)
    assert result.value == pytest.approx(locc.evaluate(result.protocol).value) and result.value > 0.98
    assert "Stopped after step 8 of 50" in result.notes[-1] and "secret" not in str(result.to_dict())
