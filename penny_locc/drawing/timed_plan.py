"""The stages of a protocol in time: what starts over, its cut-off and its mean wait."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from statistics import fmean

from penny_locc.errors import InputError
from penny_locc.network import Network
from penny_locc.protocol.content import ProtocolContent
from penny_locc.protocol.steps import owner
from penny_locc.reading.messages import counted
from penny_locc.tasks import read_task
from penny_locc.tasks.in_time import run_of
from penny_locc.timing.routine import Routine

MAX_LINES = 12
MAX_STATES = 3  # that a line names


def time_lines(protocol: ProtocolContent, network: Network) -> list[str]:
    """None unless the protocol was made for a task with `until_success`."""
    if not (protocol.origin.get("task") or {}).get("until_success"):
        return []
    return list(_lines(protocol, _SameNetwork(network)))


class _SameNetwork:
    """A protocol's network is read anew for each drawing, and must not count as another."""

    def __init__(self, network: Network) -> None:
        self.network, self._text = network, repr(network.to_dict())

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameNetwork) and other._text == self._text


@lru_cache(maxsize=8)
def _lines(protocol: ProtocolContent, given: _SameNetwork) -> tuple[str, ...]:
    network = given.network
    try:
        run = run_of(protocol, read_task(protocol.origin["task"]), network)
        times = run.delivery.stage_times
    except InputError as error:
        return (f"It cannot run in time: {error}",)
    groups: dict[tuple[object, ...], list[tuple[Routine, float]]] = defaultdict(list)
    for routine, time in zip(run.routine.routines(), times, strict=True):
        # Sampled times of like stages differ a little.
        kind = routine.stage.height, len(routine.sources), routine.cutoff, round(time / max(times), 2)
        groups[kind].append((routine, time))
    lines = [_line(groups[key], network) for key in sorted(groups, key=lambda key: key[:1])]
    if len(lines) > MAX_LINES:
        lines[MAX_LINES // 2 : 1 - MAX_LINES // 2] = ["- …"]
    return (
        f"In time, {counted(len(times), 'stage')}. One that fails starts over, with all its inputs:",
        *lines,
    )


def _line(group: list[tuple[Routine, float]], network: Network) -> str:
    order = {party: number for number, party in enumerate(network.parties)}
    holders = (sorted(set(map(owner, routine.outputs)), key=order.__getitem__) for routine, _ in group)
    states = list(dict.fromkeys("–".join(map(network.label, parties)) for parties in holders))
    named = ", ".join(states if len(states) <= MAX_STATES else [*states[:2], "…", states[-1]])
    routine, wait = group[0][0], _seconds(fmean(time for _, time in group))
    if max(time for _, time in group) > min(time for _, time in group) * (1 + 1e-4):
        wait = f"about {wait}"
    cutoff = "no cut-off" if routine.cutoff is None else f"cut-off {_seconds(routine.cutoff)}"
    repeats = f" ({len(group)} stages)" if len(group) > len(states) or len(states) > MAX_STATES else ""
    return f"- {named} from {counted(len(routine.sources), 'input')}{repeats}: mean wait {wait}, {cutoff}."


def _seconds(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 1 else f"{1000 * seconds:.4g} ms"
