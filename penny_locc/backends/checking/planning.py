"""Choose how a circuit is run: exactly or sampled, jointly or node by node, and on which simulator."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from penny_locc.backends.checking.chip import cannot_wait, is_chip_of
from penny_locc.backends.checking.exact import estimated_seconds
from penny_locc.backends.checking.execution import Execution
from penny_locc.backends.checking.nodes import Allowance, node_by_node
from penny_locc.backends.checking.readout import Readout, Runner, Wanted, device_readout
from penny_locc.backends.checking.stim_circuits import StimSampler
from penny_locc.backends.checking.trajectories import Trajectories
from penny_locc.backends.jobs.ledger import Ledger
from penny_locc.backends.jobs.targets import DEFAULT, MAX_QUBITS, DevicesLike, DeviceSpec
from penny_locc.backends.programs.program import joint_program, reads_of
from penny_locc.backends.programs.records import Estimate
from penny_locc.backends.programs.settings import Setting, combined
from penny_locc.compiler.chip import for_chip, physical_qubits
from penny_locc.compiler.circuit import Circuit
from penny_locc.compiler.clifford import NotCliffordError
from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import Network
from penny_locc.protocol.values import sizes, walk

METHODS = ("auto", "joint", "nodes")
EXACT_BUDGET = Allowance(seconds=10.0, entries=1.1 * 2**26)
LONG_EXACT_BUDGET = Allowance(seconds=120.0, entries=2**27)  # where sampling is slow too
# Work is counted in amplitudes times steps, and one core does about 2·10⁸ in a second.
DEFAULT_WORK, MAX_DEFAULT_WORK, MAX_WORK = 8e8, 1e10, 1e11
# The shots of a check that was given none. With fewer than the middle number, Stim is preferred.
MIN_SHOTS, GOOD_SHOTS, DEFAULT_SHOTS = 2**8, 2**12, 2**15
SHOTS_PER_CLONING, RAREST_SUCCESS = 2**10, 1e-12
STIM_WORK, STIM_ACCEPTED = 1e10, 2e5  # shots times steps at most, and the accepted shots to aim for
# Beyond this, holding all outputs for one joint measurement costs lightning more than it saves in shots.
MAX_JOINTLY_READ = 10


def plan_execution(
    circuit: Circuit,
    cases: Sequence[Network],
    device: DevicesLike,
    shots: int | None,
    needed: np.ndarray | None = None,
    method: str = "auto",
    success: float | None = None,
    ledger: Ledger | None = None,
    layout: Mapping[str, int] | None = None,
) -> Execution:
    """`needed` marks Pauli strings, `ledger` keeps the paid jobs, and `layout` gives each wire's qubit.

    A check gives `success`, the probability that it expects. Lightning by name may then give way: from exact
    to sampled, and to Stim.
    """
    if method not in METHODS:
        raise InputError(f"method must be auto, joint or nodes; got {method!r}.")
    spec = partial(
        DeviceSpec, shots=shots, ledger=ledger or Ledger(), layout=layout, wire_order=circuit.network.wires()
    )
    if isinstance(device, Mapping):
        if method == "joint":
            raise InputError("The joint circuit runs on one device; give one, or use method='nodes'.")
        specs = {id(given): spec(given) for given in device.values()}
        chosen = {circuit.network.party(party).name: specs[id(given)] for party, given in device.items()}
        return node_by_node(circuit, cases, chosen, Allowance())
    single, wanted = spec(device), Wanted(needed, circuit.target)
    if is_chip_of(circuit.network, single):
        return _on_chip(circuit, cases, single, wanted, method)
    planner = _Planner(circuit, cases, single, wanted)
    if method != "auto":
        return planner.joint() if method == "joint" else planner.nodes()
    if success is None or not planner.device.is_default:
        return planner.as_asked()
    return planner.sampled_check(shots) if shots else planner.default_check(success)


def _on_chip(
    circuit: Circuit, cases: Sequence[Network], device: DeviceSpec, wanted: Wanted, method: str
) -> Execution:
    chip, layout = circuit.network.backend, physical_qubits(circuit)
    if method == "nodes":
        raise InputError(f"On {chip} the links are made between the parties' qubits. Use method='joint'.")
    if device.layout not in (None, layout) or device.plugin._transpile_args.get("initial_layout") is not None:
        raise InputError(f"The network fixes its qubits on {chip}. Leave out the layout.")
    waiting = for_chip(circuit, [place for place, qubit in layout.items() if cannot_wait(device, qubit)])
    planner = _Planner(waiting, cases, replace(device, layout=layout, is_chip=True), wanted)
    if not planner.device.is_dynamic:
        raise InputError(f"{chip} lacks the reset or the feed-forward that keeps each qubit in its place.")
    return planner.joint()


def _first_that_fits(*plans: Callable[[], Execution]) -> Execution:
    """If none does, the last one's reason is given."""
    for plan in plans[:-1]:
        with contextlib.suppress(TooLargeError, NotCliffordError):
            return plan()
    return plans[-1]()


class _Planner:
    def __init__(
        self, circuit: Circuit, cases: Sequence[Network], device: DeviceSpec, wanted: Wanted
    ) -> None:
        self.circuit, self.cases, self.wanted = circuit, cases, wanted
        self.programs = [joint_program(circuit, case) for case in cases]
        self.device = replace(device, must_react=self.programs[0].has_feed_forward)

    def as_asked(self, budget: Allowance | None = None) -> Execution:
        joint = partial(self.joint, budget=budget)
        return _first_that_fits(partial(joint, comfortably=True), partial(self.nodes, budget), joint)

    def default_check(self, success: float) -> Execution:
        with contextlib.suppress(TooLargeError):
            return self.as_asked(EXACT_BUDGET)
        success = max(success, RAREST_SUCCESS)
        reason = f"An exact run on {DEFAULT} would be too wide or slow, so it was sampled."
        lightning = partial(self.trajectories, None, fallback=reason)
        # Cloning the accepted shots adds to the variance, about once for each factor e that is rejected.
        good_shots = max(GOOD_SHOTS, int(SHOTS_PER_CLONING * (1 - math.log(success))))
        affordable = STIM_WORK / len(self.cases) / (len(self.programs[0].steps) + 1)
        stim_shots = 2 ** math.ceil(math.log2(max(min(affordable, STIM_ACCEPTED / success), GOOD_SHOTS)))
        stim = partial(self.stim, stim_shots)
        slower = [
            partial(lightning, GOOD_SHOTS, 2 * DEFAULT_WORK),
            partial(self.as_asked, LONG_EXACT_BUDGET),
            partial(lightning, MIN_SHOTS, MAX_DEFAULT_WORK),
        ]
        # Stim cannot clone, so where success is very rare it comes last.
        plans = [stim, *slower] if stim_shots * success >= MIN_SHOTS else [*slower, stim, slower[-1]]
        return _first_that_fits(partial(lightning, good_shots, DEFAULT_WORK), *plans)

    def sampled_check(self, shots: int) -> Execution:
        return _first_that_fits(
            partial(self.trajectories, shots, shots, MAX_DEFAULT_WORK),
            partial(self.stim, shots),
            self.as_asked,
        )

    def nodes(self, budget: Allowance | None = None) -> Execution:
        devices = dict.fromkeys(self.circuit.network.parties, self.device)
        return node_by_node(self.circuit, self.cases, devices, budget or Allowance())

    def joint(self, comfortably: bool = False, budget: Allowance | None = None) -> Execution:
        device = self.device
        if device.is_default and device.shots:
            return self.trajectories(device.shots, device.shots, MAX_WORK)
        held = max(
            len((program.placed() if device.is_dynamic else program).wires) for program in self.programs
        )
        self._check_width(held, comfortably)
        readouts = [device_readout(program, device, self.wanted) for program in self.programs]
        self._check_width(max(readout.width for readout in readouts), comfortably)
        programs = chain(*(readout.programs for readout in readouts))
        if (
            budget
            and sum(estimated_seconds(program, budget.seconds) for program in programs) > budget.seconds
        ):
            raise TooLargeError("The joint circuit takes too long.")
        return self._execution("joint", readouts, device.is_dynamic)

    def trajectories(
        self, shots: int | None, least: int, work: float, fallback: str | None = None
    ) -> Execution:
        """Without `shots`, as many as the usual work pays for, and `least` at least."""
        outputs = self.circuit.outputs
        jointly = shots is None and len(outputs) <= MAX_JOINTLY_READ
        settings = self.wanted.joint_settings(outputs) if jointly else self.wanted.local_settings(outputs)
        samplers = [[Trajectories(setting.after(case)) for setting in settings] for case in self.programs]
        width = max(sampler.width for sampler in chain(*samplers))
        each = sum(sampler.work for sampler in chain(*samplers)) if width <= MAX_QUBITS else math.inf
        if each * least > work:
            raise TooLargeError(
                f"The joint circuit holds {width} qubits at once, too many for {least} shots on {DEFAULT}."
            )
        affordable = min(DEFAULT_SHOTS, max(DEFAULT_WORK / max(each, 1), least))
        count = shots or 2 ** round(math.log2(affordable))
        runs = [
            [partial(sampler.sample, count, splitting=shots is None) for sampler in row] for row in samplers
        ]
        return replace(self._simulated("joint", settings, runs, count, width), fallback=fallback)

    def stim(self, shots: int) -> Execution:
        settings = self.wanted.joint_settings(self.circuit.outputs)
        programs = [[setting.after(program).placed() for setting in settings] for program in self.programs]
        runs = [[partial(StimSampler(program).sample, shots) for program in row] for row in programs]
        fallback = f"{DEFAULT} is too narrow or slow for this protocol. It is Clifford, so Stim sampled it."
        execution = self._simulated("stabiliser", settings, runs, shots, len(programs[0][0].wires))
        return replace(execution, fallback=fallback)

    def _simulated(
        self,
        method: str,
        settings: list[Setting],
        runs: Sequence[Sequence[Callable[[np.random.Generator], Estimate]]],
        shots: int,
        width: int,
    ) -> Execution:
        statistics = partial(combined, settings, entries=self.wanted.entries(self.circuit.outputs))
        readouts = [
            Readout(DeviceSpec(DEFAULT, shots), _runner(row), [program] * len(row), statistics, width)
            for row, program in zip(runs, self.programs, strict=True)
        ]
        return self._execution(method, readouts, dynamic=True)

    def _execution(self, method: str, readouts: list[Readout], dynamic: bool) -> Execution:
        shape = (len(self.cases), *sizes(self.circuit.observed), -1)
        feed_forward = "none"
        if any(value.is_message for value in walk(reads_of(self.circuit.steps))):
            feed_forward = "dynamic" if dynamic else "deferred"
        return Execution(method, readouts, lambda by_case: np.stack(by_case).reshape(shape), feed_forward)

    def _check_width(self, width: int, comfortably: bool) -> None:
        if not self.device.fits(width, comfortably):
            cure = " Give shots, which need no extra qubits for noise." if self.device.shots is None else ""
            raise TooLargeError(
                f"The joint circuit needs {width} qubits or more, too many for {self.device.name}.{cure}"
            )


def _runner(runs: Sequence[Callable[[np.random.Generator], Estimate]]) -> Runner:
    return lambda _programs, _device, rng: [sample(rng) for sample in runs]
