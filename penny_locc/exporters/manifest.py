"""The manifest of an export: what each qubit and bit is for. docs/export.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping

import numpy as np

from penny_locc.compiler.messages import owner
from penny_locc.exporters.layout import ExportLayout
from penny_locc.network import Link
from penny_locc.plan.stages import Herald, Plan, Stage
from penny_locc.protocol.formulas import describe_condition, describe_value
from penny_locc.protocol.steps import Measure, outcomes
from penny_locc.protocol.values import Computed, ReceivedBit, Value, walk
from penny_locc.timing.stages import repeat_of

FORMAT = "penny_locc.export"
FIRST_VERSION = 1
COIN_VERSION = 2  # adds coins and arrivals, without which the other entries would mislead
VERSION = 3  # adds stages


def tables(
    roots: Iterable[Value], guess: Value | None, names: Mapping[Value, str]
) -> dict[str, dict[str, object]]:
    """Each derived value as nested lists, to be indexed by the values that it is `of`.

    A value stands for its place in its domain, so that it can be an index. Only "guess" is a number.
    """
    lookups: dict[str, dict[str, object]] = {}
    for value in walk([*roots, *([] if guess is None else [guess])]):
        if isinstance(value, Computed):
            table = np.searchsorted(value.domain, value.table).tolist()
            lookups[names[value]] = {
                "of": [names[argument] for argument in value.arguments],
                "table": table,
            }
        elif isinstance(value, ReceivedBit) and names[value] != names[value.source]:
            lookups[names[value]] = {"of": [names[value.source]], "table": [0, 1]}
    if guess is not None:
        lookups["guess"] = {"of": [names[guess]], "table": list(guess.domain)}
    return lookups


def manifest(
    layout: ExportLayout, files: Mapping[str, object], notes: list[str], plan: Plan | None = None
) -> str:
    """`plan` has the stages in time, if the task has `until_success`."""
    protocol, names = layout.protocol, layout.names
    rule = " and ".join(describe_condition(condition, names) for condition in protocol.accept)
    added = {"coins": _coins(layout), "arrivals": _arrivals(layout)}
    added = {key: entries for key, entries in added.items() if entries}
    version = COIN_VERSION if added else FIRST_VERSION
    return _one_item_per_line(
        {
            "format": FORMAT,
            "version": version if plan is None else VERSION,
            "protocol": protocol.name,
            **files,
            "nodes": [
                {
                    "party": party,
                    "file": f"{layout.identifier(party)}.qasm",
                    "inputs": [*layout.received(party), *layout.coins_of(party)],
                    "outputs": list(layout.sent(party)),
                }
                for party in layout.parties
            ],
            "links": [_link(link, layout) for link in layout.network.links if not link.is_input],
            "qubits": _qubits(layout),
            "outputs": [layout.qubits[wire] for wire in layout.outputs],
            **added,
            "bits": [
                {
                    "name": names[step.outcome],
                    "index": layout.bits[step.outcome],
                    "party": step.outcome.party,
                    "qubit": layout.qubits[layout.placement[step.wire]],
                }
                for step in layout.steps
                if isinstance(step, Measure)
            ],
            "messages": [
                dict(zip(("bit", "from", "to"), message, strict=True)) for message in layout.messages
            ],
            "judge": layout.judge,
            "values": tables([*layout.relays, *protocol.accept], protocol.guess, names),
            "accept": [names[condition] for condition in protocol.accept],
            "accept_text": rule or "always",
            "guess": None if protocol.guess is None else "guess",
            "guess_text": None if protocol.guess is None else describe_value(protocol.guess, names),
            **({} if plan is None else {"stages": _stages(plan, layout)}),
            "notes": notes,
        }
    )


def _link(link: Link, layout: ExportLayout) -> dict[str, object]:
    """A link that is never used has its own qubits only where the memory has no limit."""
    unlimited = {wire: wire for wire in link.wires if layout.network.party(owner(wire)).memory is None}
    qubits = [layout.qubits.get(layout.placement.get(wire, unlimited.get(wire, ""))) for wire in link.wires]
    return {"between": link.parties, "state": link.label, "qubits": qubits}


def _stages(plan: Plan, layout: ExportLayout) -> list[dict[str, object]]:
    """Each comes after its inputs. All that is under it `starts_over` with it."""
    protocol, names, entries = layout.protocol, layout.names, list[dict[str, object]]()
    numbers = {stage: number for number, stage in enumerate(plan.stages)}
    below: dict[Stage[str], list[int]] = {}
    for stage in plan.stages:
        repeat = repeat_of(stage)
        earlier = [given for given in stage.inputs if given in numbers]
        below[stage] = sorted([numbers[stage], *(number for given in earlier for number in below[given])])
        heralds = (given.operation for given in stage.inputs if isinstance(given.operation, Herald))
        entries.append(
            {
                "holders": list(dict.fromkeys(stage.holders)),
                "links": [herald.link for herald in heralds],
                "stages": [numbers[given] for given in earlier],
                "bits": [names[outcome] for outcome in outcomes([protocol.steps[k] for k in repeat.steps])],
                "accept": [names[protocol.accept[k]] for k in repeat.accept],
                "cutoff": repeat.cutoff,
                "starts_over": below[stage],
            }
        )
    return entries


def _coins(layout: ExportLayout) -> list[dict[str, object]]:
    return [
        {"name": layout.names[coin], "index": k, "probability": coin.probability}
        for k, coin in enumerate(layout.coins)
    ]


def _arrivals(layout: ExportLayout) -> list[dict[str, object]]:
    return [
        {"link": layout.link_number(link), "qubits": [layout.qubits[wire] for wire in link.wires]}
        for link in layout.late
    ]


def _qubits(layout: ExportLayout) -> list[dict[str, object]]:
    """A qubit that is reused is described by the first wire that it holds."""
    network = layout.network
    roles: dict[str, dict[str, object]] = {}
    for role in ("input", "link"):
        sources = [link for link in network.links if (link.is_input) == (role == "input")]
        roles |= {wire: {"role": role, role: k} for k, link in enumerate(sources) for wire in link.wires}
    return [
        {"index": layout.qubits[qubit], "wire": wire, "party": party, "node_index": k}
        | roles.get(wire, {"role": "ancilla"})
        for party, qubits in layout.wires.items()
        for k, qubit in enumerate(qubits)
        for wire in [layout.first_wires.get(qubit, qubit)]
    ]


def _one_item_per_line(data: Mapping[str, object]) -> str:
    def text(value: object) -> str:
        if isinstance(value, dict) and value:
            return (
                "{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items()) + "\n }"
            )
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in value) + "\n ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f' "{key}": {text(value)}' for key, value in data.items()) + "\n}\n"
