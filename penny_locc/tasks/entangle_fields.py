"""The fields of `Distill` and `Swap`, and the checked goal that they describe."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field

from penny_locc.errors import TooLargeError
from penny_locc.network import read_target
from penny_locc.reading.fields import Count, Name, Probability, one_of
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import located, place
from penny_locc.tasks import rates, users, waiting
from penny_locc.tasks.fields import fault
from penny_locc.tasks.goal import Goal

MAX_CONFERENCE = 8  # parties: the engine lists all Pauli strings of their qubits


class EntangleFields(waiting.WaitingFields):
    between: list[Name] | None = None
    pairs: list[list[Name]] | None = None
    via: list[Name] | None = None
    target: object = None
    min_success: Probability | None = None
    outputs: Annotated[Count, Field(ge=1, le=1000)] | None = None
    max_links: Annotated[Count, Field(ge=1)] | None = None
    objective: Annotated[str, one_of("fidelity", *rates.ALL_RATES, waiting.DELIVERIES)] = "fidelity"


def read_goal(
    spec: EntangleFields, parties: tuple[str, ...], is_the_value: bool, where: str, base: Path | None
) -> Goal:
    pairs = tuple((a, b) for a, b in spec.pairs or ())
    if pairs and (spec.target is not None or spec.outputs or spec.objective in rates.ALL_RATES):
        message = (
            "each pair gets one Φ+, so leave out `target` and `outputs`. The objective is `fidelity`, or "
            "`rate` with `until_success`; each pair's key is among the result's metrics."
        )
        raise fault(where, "pairs", message)
    if pairs:
        one_copy = users.bell_pairs(pairs, parties)
    else:
        one_copy = read_target(spec.target, parties, where=place(where, "target"), base=base)
    any_outputs = spec.objective in rates.RATES and spec.outputs is None
    helpers = None if spec.via is None else frozenset(spec.via)
    target = replace(one_copy, copies=spec.outputs or 1)
    goal = Goal(target, spec.objective, spec.max_links, any_outputs, is_the_value, helpers, pairs)
    _check_objective(goal, where)
    _check_size(goal, where)
    return goal


def _check_objective(goal: Goal, where: str) -> None:
    if goal.merit == "conference_key":
        if not goal.wants_one_ghz or len(goal.target.parties) > MAX_CONFERENCE:
            message = f"conference_key is for one GHZ state of 3 to {MAX_CONFERENCE} parties."
            raise fault(where, "objective", message)
    elif goal.is_rate and not goal.wants_bell_pairs:
        raise fault(where, "objective", f"{goal.merit} is for two parties whose target is a Bell state.")


def _check_size(goal: Goal, where: str) -> None:
    target, copies, limit = goal.target, goal.target.copies, goal.max_links
    if limit is not None and limit < copies and target.qubits_per_copy == 1:
        raise fault(where, "max_links", f"{limit} is less than the {copies} `outputs`. Each needs a link.")
    if goal.is_rate and copies > rates.MAX_RATE_OUTPUTS:
        raise fault(
            where, "outputs", f"a rate takes up to {rates.MAX_RATE_OUTPUTS}. Give fewer, or leave it out."
        )
    if len(target.holders) > MAX_STATE_QUBITS and not (target.stabilisers and goal.is_the_value):
        kind = "a target that is no stabiliser state" if goal.is_the_value else "your own objective"
        message = f"{kind} may have {MAX_STATE_QUBITS} qubits in all. Give fewer."
        raise TooLargeError(located(place(where, "outputs"), message))
