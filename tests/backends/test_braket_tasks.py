"""Braket's own plugin, SDK and task objects, over a mock of the AWS session. Nothing reaches a service."""

import json
from types import SimpleNamespace

import pennylane as qml
import pytest
from botocore.exceptions import ClientError
from braket.default_simulator import StateVectorSimulator
from braket.error_mitigation import Debias
from braket.ir.openqasm import Program
from braket.task_result import ProgramSetExecutableFailure, ProgramSetTaskResult
from braket.tasks import GateModelQuantumTaskResult

import penny_locc as locc
from penny_locc.backends.jobs import targets
from tests.backends.protocols import DISTILL
from tests.samples import pairs

SETS = "braket.ir.openqasm.program_set"
SHOTS = 20


def refusal(code):
    return ClientError({"Error": {"Code": code}}, "Mock")


class Session:
    """Tasks run on the local simulator. Their ids count from "0", and `plans` says how each goes wrong.

    A plan has the `states` that polls see in turn, where an exception is raised; the `failing` programs of a
    set, with whether each may be retried; the `downloads` that raise; and the state `once_cancelled`.
    """

    region = "us-east-1"

    def __init__(self, set_size=None, plans=None):
        self.set_size, self.plans, self.tasks, self.events = set_size, plans or {}, [], []
        self.spending_limit = 100  # tasks

    def add_braket_user_agent(self, _):
        pass

    def get_device(self, _):
        properties = json.loads(StateVectorSimulator().properties.json())
        properties["action"][SETS]["maximumExecutables"] = self.set_size
        if self.set_size is None:
            del properties["action"][SETS]
        return {"deviceName": "mock", "deviceType": "QPU", "deviceCapabilities": json.dumps(properties)}

    def create_quantum_task(self, action, shots, **_):
        if len(self.tasks) >= self.spending_limit:
            raise refusal("ValidationException")
        action, name = json.loads(action), str(len(self.tasks))
        plan = {"states": ["COMPLETED"], "failing": {}, "downloads": [], "once_cancelled": "CANCELLED"}
        programs = [program["source"] for program in action.get("programs", [action])]
        self.tasks.append(SimpleNamespace(programs=programs, shots=shots, **plan | self.plans.get(name, {})))
        self.events.append(f"send {name}")
        return name

    def get_quantum_task(self, name):
        states = self.tasks[int(name)].states
        if not isinstance(state := states.pop(0) if states[1:] else states[0], str):
            raise state
        return {
            "status": state,
            "actionMetadata": {"actionType": SETS if self.set_size else "braket.ir.openqasm.program"},
            "outputS3Bucket": name,
            "outputS3Directory": "",
            "queueInfo": {"queuePriority": "Normal"},
        }

    def cancel_quantum_task(self, name):
        self.events.append(f"cancel {name}")
        self.tasks[int(name)].states = [self.tasks[int(name)].once_cancelled]

    def retrieve_s3_object_body(self, name, _):
        task = self.tasks[int(name)]
        if task.downloads:
            raise task.downloads.pop()
        self.events.append(f"fetch {name}")
        shots = task.shots // len(task.programs)
        runs = [StateVectorSimulator().run(Program(source=source), shots=shots) for source in task.programs]
        return self._set_result(task, runs).json() if self.set_size else self._result(runs[0]).json()

    def _result(self, run):
        (wanted,) = GateModelQuantumTaskResult.from_object(run).result_types
        return run.copy(update={"resultTypes": [{"type": wanted.type, "value": wanted.value.tolist()}]})

    def _set_result(self, task, runs):
        def outcome(number, run):
            if number not in task.failing:
                return {"inputsIndex": 0} | run.dict(include={"measurements", "measuredQubits"})
            cause = {"failureReason": "mock", "retryable": task.failing[number], "category": "DEVICE"}
            return ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=cause)

        programs = [
            {"source": Program(source=source), "executableResults": [outcome(number, run)]}
            | {"additionalMetadata": {}}
            for number, (source, run) in enumerate(zip(task.programs, runs, strict=True))
        ]
        metadata = {"id": "set", "deviceId": "mock", "programMetadata": [{"executables": [{}]}] * len(runs)}
        metadata |= {"requestedShots": task.shots, "successfulShots": 0, "totalFailedExecutables": 0}
        return ProgramSetTaskResult(programResults=programs, taskMetadata=metadata)

    def device(self, **options):
        """Each is as in a new process: only the notes on disk lead it to earlier tasks."""
        return qml.device(
            "braket.aws.qubit",
            wires=4,
            device_arn="arn:aws:braket:us-east-1::device/qpu/ionq/mock",
            s3_destination_folder=("mock", "tasks"),
            aws_session=self,
            **{"poll_timeout_seconds": 0.05, "poll_interval_seconds": 0.01} | options,
        )


@pytest.fixture(autouse=True)
def notes(monkeypatch, tmp_path):
    monkeypatch.setattr(targets, "RETRY_PAUSES", (0, 0, 0))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "penny_locc" / "jobs"


def jobs_of(device):
    """Three circuits, for XX, YY and ZZ. The fidelity is 1 only if each gets its own result."""
    check = locc.confirm("dejmps", pairs(2, "bell"), DISTILL, device=device, shots=SHOTS)
    assert check.value == pytest.approx(1)
    return "".join(check.jobs)


@pytest.mark.parametrize(
    ("options", "events"),
    [
        ({}, ["send 0", "send 1", "send 2", "fetch 0", "fetch 1", "fetch 2"]),
        ({"max_parallel": 2}, ["send 0", "send 1", "fetch 0", "send 2", "fetch 1", "fetch 2"]),
    ],
)
def test_tasks_wait_in_the_queue_together(options, events):
    session = Session()
    with qml.Tracker(device := session.device(**options)) as tracker:
        assert jobs_of(device) == "012" and session.events == events
    assert (tracker.totals["shots"], tracker.history["braket_task_id"]) == (3 * SHOTS, ["0", "1", "2"])


@pytest.mark.parametrize("state", ["FAILED", "COMPLETED"])
def test_only_the_programs_of_a_set_that_failed_are_sent_again(state):
    session = Session(
        3, {"0": {"states": [state], "failing": {0: True, 2: True}}, "1": {"failing": {0: True}}}
    )
    assert jobs_of(session.device()) == "012"
    xx, yy, zz = session.tasks[0].programs
    sent = [(task.programs, task.shots) for task in session.tasks]
    assert sent == [([xx, yy, zz], 3 * SHOTS), ([xx, zz], 2 * SHOTS), ([xx], SHOTS)]


def test_a_program_that_may_not_be_retried_stops_the_run_and_the_rest_of_its_set_is_kept(notes):
    session = Session(3, {"0": {"states": ["FAILED"], "failing": {1: False}}, "1": {"failing": {0: False}}})
    with pytest.raises(RuntimeError, match=r"Job 0 .* failed in part"):
        jobs_of(session.device())
    assert len(session.tasks) == 1
    with pytest.raises(RuntimeError, match=r"Job 1 .* failed\."):
        jobs_of(session.device())
    assert jobs_of(session.device()) == "02"
    assert [len(task.programs) for task in session.tasks] == [3, 1, 1] and not list(notes.iterdir())


def test_a_set_in_which_nothing_ran_is_sent_three_more_times():
    session = Session(3, {name: {"failing": dict.fromkeys(range(3), True)} for name in "0123"})
    with pytest.raises(RuntimeError, match=r"Job 3 .* failed without running"):
        jobs_of(session.device())
    assert len(session.tasks) == 4


@pytest.mark.parametrize(
    ("code", "message", "jobs"), [("NoSuchKey", "failed", "1"), ("503", "reached", "01")]
)
def test_a_failed_set_whose_results_cannot_be_read_is_not_sent_again(code, message, jobs):
    session = Session(
        3, {"0": {"states": ["FAILED"], "failing": {1: True}, "downloads": [refusal(code)] * 4}}
    )
    with pytest.raises(RuntimeError, match=rf"Job 0 .* {message}\."):
        jobs_of(session.device())
    assert len(session.tasks) == 1 and jobs_of(session.device()) == jobs


@pytest.mark.parametrize("set_size", [None, 1])
def test_a_later_process_waits_for_the_tasks_that_are_still_queued(set_size, notes):
    def device(tag):
        return session.device(device_parameters={"errorMitigation": Debias()}, tags={"try": tag})

    session = Session(set_size, {name: {"states": ["QUEUED"]} for name in "12"})
    devices = [device(tag) for tag in "abc"]
    for stopped in devices[:2]:  # the second also keeps to the device's poll_timeout_seconds
        with pytest.raises(RuntimeError, match=r"Job 1 .* could not be reached"):
            jobs_of(stopped)
    for task in session.tasks:
        task.states = ["RUNNING", "COMPLETED"]
    assert jobs_of(devices[2]) == "012" and len(session.tasks) == 3 and not list(notes.iterdir())


def test_the_tasks_of_other_settings_are_not_reused():
    session = Session(plans={"2": {"states": [refusal("503")]}})
    with pytest.raises(RuntimeError, match="could not be reached"):
        jobs_of(session.device())
    assert jobs_of(session.device(device_parameters={"errorMitigation": Debias()})) == "345"


@pytest.mark.parametrize("is_new_process", [False, True])
@pytest.mark.parametrize(("end", "jobs"), [("COMPLETED", "023"), ("CANCELLED", "234")])
def test_ctrl_c_cancels_every_waiting_task_and_keeps_those_that_finish_anyway(end, jobs, is_new_process):
    running = {"states": ["RUNNING"] * 2 + [KeyboardInterrupt, "RUNNING"], "once_cancelled": "CANCELLING"}
    session = Session(plans={"0": running, "1": {"states": ["QUEUED"]}})
    with pytest.raises(KeyboardInterrupt):
        jobs_of(device := session.device(poll_timeout_seconds=10))
    assert session.events[3:] == ["cancel 1", "cancel 0"]
    session.tasks[0].states = ["CANCELLING"] * 8 + [end]
    assert sorted(jobs_of(session.device(poll_timeout_seconds=10) if is_new_process else device)) == list(
        jobs
    )


def test_a_task_that_the_user_cancelled_stops_the_others():
    session = Session(plans={"1": {"states": ["CANCELLED"]}, "2": {"states": ["QUEUED"]}})
    with pytest.raises(RuntimeError, match=r"Job 1 .* was cancelled"):
        jobs_of(session.device())
    assert session.events[3:] == ["fetch 0", "cancel 2"] and jobs_of(session.device()) == "034"


def test_a_task_refused_for_the_spending_limit_is_not_sent_again_and_stops_the_others():
    session = Session(plans={"1": {"states": ["QUEUED"]}})
    session.spending_limit = 2
    with pytest.raises(ClientError):
        jobs_of(session.device())
    assert session.events == ["send 0", "send 1", "cancel 1"]
    session.spending_limit = 4
    assert jobs_of(session.device()) == "023"
