"""Nothing is paid for twice, and circuits keep their qubits. The jobs are mocks over local simulators."""

from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from braket.devices import LocalSimulator
from braket.pennylane_plugin.braket_device import BraketQubitDevice
from qiskit import QuantumRegister
from qiskit.primitives import BitArray
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime import exceptions as ibm
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import penny_locc as locc
from penny_locc.backends import jobs
from penny_locc.backends.jobs import qiskit_jobs, targets
from tests.backends.protocols import DISTILL
from tests.samples import AB, chain, pairs

ERRORS = {
    "cancelled": ibm.RuntimeInvalidStateError,
    "capped": ibm.RuntimeJobMaxTimeoutError,
    "failed": ibm.RuntimeJobFailureError,
    "never ran": ibm.RuntimeJobFailureError,
    "lost poll": ibm.IBMRuntimeError,
    "ctrl-c": KeyboardInterrupt,
}


class IbmJob:
    """Raises each of its `troubles` in turn, and then gives zeros."""

    def __init__(self, name, circuits, shots, troubles):
        self.name, self.circuits, self.shots, self.troubles = name, circuits, shots, list(troubles)
        self.cancelled, self.seconds = False, 0 if "never ran" in troubles else 3

    def job_id(self):
        return self.name

    def status(self):
        return "RUNNING"

    def usage(self):
        return self.seconds

    def cancel(self):
        self.cancelled = True

    def result(self):
        if self.troubles:
            raise ERRORS[self.troubles.pop(0)]("token=secret")
        zeros = [BitArray.from_bool_array(np.zeros((self.shots, c.num_clbits), bool)) for c in self.circuits]
        return [SimpleNamespace(data=SimpleNamespace(m=bits)) for bits in zeros]


@pytest.fixture(autouse=True)
def service(monkeypatch, tmp_path):
    """`troubles` are those of each job, by its place in `jobs`."""
    state = SimpleNamespace(jobs=[], troubles={})

    def run(_, circuits, *, shots):
        number = len(state.jobs)
        state.jobs.append(IbmJob(f"job{number}", circuits, shots, state.troubles.get(number, ())))
        return state.jobs[-1]

    state.job = lambda name: next(job for job in state.jobs if job.name == name)
    monkeypatch.setattr(SamplerV2, "run", run)
    monkeypatch.setattr(targets, "RETRY_PAUSES", (0, 0, 0))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return state


def manila(wires=5, **options):
    """It takes one circuit a job, so DEJMPS has three jobs."""
    backend = FakeManilaV2()
    configuration = backend.configuration()
    configuration.max_experiments = 1
    backend.configuration = lambda: configuration
    return qml.device("qiskit.remote", wires=wires, backend=backend, optimization_level=1, **options)


def dejmps(device, **options):
    return locc.confirm("dejmps", pairs(2, "bell"), DISTILL, device=device, shots=20, **options)


@pytest.mark.parametrize(
    ("troubles", "used"),
    [(["lost poll"] * 3, ["job0", "job1", "job2"]), (["never ran"], ["job0", "job2", "job3"])],
)
def test_a_job_is_polled_again_and_sent_again_only_if_it_never_ran(troubles, used, service, capsys):
    service.troubles[1] = troubles
    assert dejmps(manila()).jobs == used and service.jobs[-1].name == used[-1]
    shown = capsys.readouterr().err
    assert all(f"Sent job {job.name} " in shown for job in service.jobs)


@pytest.mark.parametrize("trouble", ["cancelled", "capped", "failed", "ctrl-c"])
def test_a_stopped_job_is_not_resent_and_a_second_try_pays_only_for_the_rest(trouble, service):
    device, service.troubles[1] = manila(), [trouble]
    with pytest.raises(KeyboardInterrupt if trouble == "ctrl-c" else RuntimeError):
        dejmps(device)
    assert [job.cancelled for job in service.jobs] == [False, trouble == "ctrl-c"]
    assert dejmps(device).jobs == ["job0", "job2", "job3"]
    assert dejmps(device).jobs == ["job4", "job5", "job6"]  # a complete check is never replayed


def test_a_job_that_cannot_be_reached_is_named_and_waited_for_on_the_next_try(service):
    device, service.troubles[1] = manila(), ["lost poll"] * 4
    result = locc.solve(pairs(2, "bell"), DISTILL, "dejmps", device=device, shots=20, bound=False)
    assert "job1" in result.check_failure and "secret" not in str(result.to_dict())
    assert dejmps(device).jobs == ["job0", "job1", "job2"]


@pytest.mark.parametrize(
    ("error", "tries"), [(ConnectionRefusedError, 4), (ConnectionResetError, 1), (TimeoutError, 1)]
)
def test_sending_is_repeated_only_if_the_request_cannot_have_arrived(error, tries, monkeypatch):
    calls = []

    def run(*_, **__):
        calls.append(error)
        raise error

    monkeypatch.setattr(SamplerV2, "run", run)
    with pytest.raises(error):
        dejmps(manila())
    assert len(calls) == tries


def test_the_jobs_of_real_hardware_are_found_again_without_the_device_object(service, monkeypatch, tmp_path):
    monkeypatch.setattr(qiskit_jobs, "runs_on_aer", lambda _: False)
    monkeypatch.setattr(FakeManilaV2, "service", service, raising=False)
    service.troubles[2] = ["capped"]
    with pytest.raises(RuntimeError, match=r"job2 .* max_execution_time"):
        dejmps(manila(max_execution_time=1))
    assert dejmps(manila(max_execution_time=60)).jobs == ["job0", "job1", "job3"]
    assert list((tmp_path / "penny_locc" / "jobs").iterdir()) == []


def test_fine_tuning_again_pays_only_for_the_rest_and_stays_on_its_qubits(service):
    def rotated():
        qml.RY(0.8, "alice[0]")

    def tuned():
        return locc.fine_tune(rotated, pairs(1, "bell"), DISTILL, device=device, shots=20, steps=2)

    device, service.troubles[8] = manila(), ["cancelled"]
    assert tuned().unfinished and len(service.jobs) == 9
    result = tuned()
    assert not result.unfinished and len(service.jobs) == 2 * 2 * 3 + 3 + 1
    assert starting_qubits(service) == {frozenset(result.device.layout.values())}


def test_fine_tuning_keeps_its_jobs_until_the_final_check_succeeds(service):
    def rotated():
        qml.RY(0.8, "alice[0]")

    def tuned():
        return locc.fine_tune(rotated, pairs(1, "bell"), DISTILL, device=device, shots=20, steps=1)

    device, service.troubles[6] = manila(), ["cancelled"]
    assert "cancelled" in tuned().check_failure and len(service.jobs) == 7
    assert tuned().check_failure is None and len(service.jobs) == 7 + 3
    assert tuned().check_failure is None and len(service.jobs) == 10 + 9


def starting_qubits(service):
    layouts = [circuit.layout for job in service.jobs for circuit in job.circuits]
    return {frozenset(layout.initial_index_layout(filter_ancillas=True)) for layout in layouts}


def test_the_conditions_of_a_job_keep_to_ibms_limit(service):
    def reacting():
        for _ in range(450):
            qml.cond(qml.measure("alice[1]"), qml.X)("bob[0]")

    def check(protocol):
        return locc.confirm(protocol, pairs(2, "bell"), DISTILL, device=device, shots=4000, method="joint")

    backend = GenericBackendV2(4, control_flow=True, seed=1)
    device = qml.device("qiskit.remote", wires=4, backend=backend, optimization_level=0)
    check(reacting)
    assert [sum(c.count_ops()["if_else"] for c in job.circuits) for job in service.jobs] == [2250, 450]
    with pytest.raises(locc.TooLargeError, match="read 2401 bits"):
        targets.DeviceSpec(device, 1).limits.split([1, 2401], 1)


LAYOUT = {"alice[0]": 4, "alice[1]": 3, "bob[0]": 1, "bob[1]": 2}


@pytest.mark.parametrize(
    ("options", "given"),
    [
        ({}, LAYOUT),
        ({"initial_layout": [4, 3, 1, 2, 0]}, None),
        ({"initial_layout": dict(zip(QuantumRegister(5, "q"), [4, 3, 1, 2, 0], strict=True))}, None),
        (
            {
                "wires": ["bob[1]", "bob[0]", "spare", "alice[1]", "alice[0]"],
                "initial_layout": [2, 1, 0, 3, 4],
            },
            None,
        ),
    ],
)
def test_every_circuit_starts_on_the_users_qubits(options, given, service):
    check = dejmps(manila(**options), layout=given)
    assert check.layout == LAYOUT
    for job in service.jobs:  # a circuit's qubits are in the order in which the links are made
        assert job.circuits[0].layout.initial_index_layout(filter_ancillas=True) == [4, 1, 3, 2]


def test_parties_that_run_alone_may_share_qubits():
    device = qml.device("qiskit.remote", wires=5, backend=FakeManilaV2(), optimization_level=0)
    check = locc.confirm("swap", chain([1, 1]), locc.Swap(AB), device=device, shots=5, method="nodes")
    assert len(check.layout) == 8 and set(check.layout.values()) <= set(range(5))


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"alice[0]": 0}, r"no qubit for alice\[1\], bob\[0\]"),
        (LAYOUT | {"bob[1]": 5}, "the qubits are 0 to 4"),
        (LAYOUT | {"bob[1]": 4}, "both"),
        ([0, 1, 2, 3], "maps each wire"),
    ],
)
def test_a_faulty_layout_is_refused_before_any_job(layout, message, service):
    with pytest.raises(locc.InputError, match=message):
        dejmps(manila(), layout=layout)
    assert service.jobs == []


def test_only_qiskit_takes_a_layout():
    with pytest.raises(locc.InputError, match="Only a Qiskit device"):
        dejmps("lightning.qubit", layout=LAYOUT)


class TaskDevice(BraketQubitDevice):
    """A paid task for each circuit. `states` has the end of those that give no result, by their place."""

    name = short_name = "braket.mock"

    def __init__(self, states):
        super().__init__(4, LocalSimulator(), shots=None, parallel=True)
        self._max_program_set_executables = None
        self.states, self.tasks = states, []

    def _run_task(self, circuit, inputs=None, shots=0):
        state = self.states.get(len(self.tasks), "COMPLETED")
        result = self._device.run(circuit, shots=shots).result() if state == "COMPLETED" else None
        self.tasks.append(
            SimpleNamespace(id=f"task{len(self.tasks)}", state=lambda: state, result=lambda: result)
        )
        return self.tasks[-1]


def test_on_braket_only_the_failed_task_is_repeated_and_a_cancelled_one_is_not():
    check = dejmps(TaskDevice({1: "FAILED"}))
    assert (check.jobs, check.value) == (["task0", "task2", "task3"], pytest.approx(1))
    device = TaskDevice({2: "CANCELLED"})
    with pytest.raises(RuntimeError, match=r"task2 .* was cancelled"):
        dejmps(device)
    assert dejmps(device).jobs == ["task0", "task1", "task3"]


def test_another_vendors_device_is_never_tried_again():
    class Remote(qml.devices.DefaultQubit):
        name, calls = "other.remote", 0

        def execute(self, *_, **__):
            self.calls += 1
            raise ConnectionError

    with pytest.raises(ConnectionError):
        dejmps(device := Remote())
    assert device.calls == 1


def test_a_vendors_module_is_loaded_when_it_is_first_asked_for(monkeypatch):
    monkeypatch.delattr(jobs, "qiskit_jobs")
    assert jobs.qiskit_jobs is qiskit_jobs
