"""A protocol's plan in a few numbered lines."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

import networkx as nx

from penny_locc.drawing.origin import network_of
from penny_locc.drawing.timed_plan import time_lines
from penny_locc.network import Network
from penny_locc.plan.finding import find_plan
from penny_locc.plan.stages import Plan, Stage
from penny_locc.protocol.content import ProtocolContent, coins
from penny_locc.protocol.steps import owner
from penny_locc.reading.messages import counted

MAX_NAMES_IN_A_LIST = 9  # a longer one shows its first two and its last
MAX_ITEMS_IN_A_LINE = 4
MAX_PLAN_LINES = 12


def plan_lines(protocol: ProtocolContent, network: Network | None = None) -> list[str]:
    """The links that are spent, and where they are swapped, fused, distilled and checked.

    `network` is by default the one that the protocol was made for. Without links there are no lines.
    """
    network = network_of(protocol, network)
    if network is None:
        return []
    return [*describe_plan(find_plan(protocol, network), protocol), *time_lines(protocol, network)]


def describe_plan(plan: Plan, protocol: ProtocolContent) -> list[str]:
    words = _Words(plan.network)
    available = sum(not link.is_input for link in plan.network.links)
    if not available:
        return []
    groups = numbered_groups(plan)
    lines = [f"{number}. {words.line(group)}" for number, group in enumerate(groups, 1)]
    if len(lines) > MAX_PLAN_LINES:
        first, last = MAX_PLAN_LINES // 2, len(lines) - MAX_PLAN_LINES // 2 + 1
        counts = Counter(words.verb(stage).lower() for group in groups[first:last] for stage in group)
        summary = ", ".join(f"{verb} {_times(count)}" for verb, count in counts.items())
        lines[first:last] = [f"{first + 1}–{last}. In between: {summary}."]
    if odds := [f"{coin.probability:.6g}" for coin in coins(protocol)]:
        subject = "A shared coin decides" if len(odds) == 1 else f"{len(odds)} shared coins decide"
        lines.append(f"{subject} what is done in a run (1 with probability {_listed(odds)}).")
    spent = f"Plan: spend {len(plan.spent)} of {counted(available, 'link')}"
    links = words.links(plan.spent, set(map(owner, protocol.outputs)))
    return [f"{spent}: {links}." if links else f"{spent}.", *lines]


def numbered_groups(plan: Plan) -> list[list[Stage[str]]]:
    """The stages of each line: those that are alike, and can be done at the same time."""
    words = _Words(plan.network)
    groups = defaultdict(list)
    for stage in plan.stages:
        groups[stage.height, words.heading(stage)].append(stage)
    return list(groups.values())


class _Words:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._order = {party: number for number, party in enumerate(network.parties)}

    def links(self, indices: Sequence[int], ends: Collection[str]) -> str:
        """As paths, each with the number of copies that is spent all along it."""
        counts = Counter(tuple(self._sorted(self._network.links[index].parties)) for index in indices)
        graphs: dict[int, nx.Graph] = defaultdict(nx.Graph)
        routes = []
        for parties, count in counts.items():
            if len(parties) == 2:
                graphs[count].add_edge(*parties)
            else:
                routes.append((count, f"source {self._joined(parties)}"))
        for count, graph in graphs.items():
            routes += [(count, self._joined(path)) for path in self._paths(graph, ends)]
        return _listed([text if count == 1 else f"{count} × {text}" for count, text in routes], "; ")

    def _paths(self, graph: nx.Graph, ends: Collection[str]) -> Iterable[list[str]]:
        """They break at the ends and where they branch."""
        stops = {party for party, degree in graph.degree if degree != 2 or party in ends}
        for start in sorted(graph, key=lambda party: (party not in stops, self._order[party])):
            while graph[start]:
                path = [start]
                while graph[path[-1]] and (len(path) == 1 or path[-1] not in stops):
                    path.append(self._sorted(graph[path[-1]])[0])
                    graph.remove_edge(*path[-2:])
                yield path

    def verb(self, stage: Stage[str]) -> str:
        if stage.kind == "join":
            return "Swap" if all(verb == "swap" for verb, _ in stage.sites) else "Fuse"
        return stage.kind.capitalize()

    def heading(self, stage: Stage[str]) -> str:
        if stage.kind != "distil":
            return self.verb(stage)
        shares = [max(ingredient.qubits.values()) for ingredient in stage.inputs]
        given, kept = sum(shares), max(stage.qubits.values())
        if kept % min(shares) or given % min(shares):
            return f"Distil {given} qubits a party to {kept} on"
        noun = "pairs" if len(stage.qubits) == 2 else "states"
        return f"Distil {given // min(shares)} {noun} to {kept // min(shares)} on"

    def line(self, group: Sequence[Stage[str]]) -> str:
        ordered = sorted(group, key=lambda stage: sorted(self._order[party] for party in stage.qubits))
        counts = Counter(map(self._item, ordered))
        separator = ", " if group[0].kind == "distil" else "; "
        remarks = [f"{len(counts)} in all"] if len(counts) > MAX_ITEMS_IN_A_LINE else []
        if len(counts) > 1 and len(repeats := set(counts.values())) == 1:
            items = list(counts)
            remarks += [f"each {_times(count)}" for count in repeats if count > 1]
        else:
            items = [item if count == 1 else f"{item} ({_times(count)})" for item, count in counts.items()]
        text = f"{self.heading(group[0])} {separator.join(_shortened(items, MAX_ITEMS_IN_A_LINE))}"
        return f"{text} ({', '.join(remarks)})." if remarks else f"{text}."

    def _item(self, stage: Stage[str]) -> str:
        made = self._state(stage)
        if stage.kind == "distil":
            return made
        if stage.kind == "check":
            others = Counter(map(self._state, stage.inputs[1:]))
            return f"{made} against {_listed([s if n == 1 else f'{n} × {s}' for s, n in others.items()])}"
        places: dict[str, dict[str, None]] = defaultdict(dict)
        for verb, party in self._sites(stage):
            places[verb][self._network.label(party)] = None
        names = {verb: _names(list(parties)) for verb, parties in sorted(places.items())}
        if stage.kind == "remove":
            return f"{names['remove']} from {self._state(stage.inputs[0])}"
        if stage.kind == "combine":
            inputs = sum(ingredient.kind == "input" for ingredient in stage.inputs)
            shared = len(stage.inputs) - inputs
            parts = {"the input": inputs, counted(shared, "shared state"): shared}
            text = f"{' and '.join(part for part in parts if parts[part])} by gates at {names['gates']}"
            return f"{text} for {made}" if len(stage.qubits) > 1 else text
        # The heading is the first verb's first word.
        text = " and ".join(f"{verb} at {parties}" for verb, parties in names.items()).partition(" ")[2]
        return f"{text} for {made}"

    def _sites(self, stage: Stage[str]) -> list[tuple[str, str]]:
        """Swaps that make a pair are listed along their path."""
        order = self._order
        if self.verb(stage) == "Swap" and all(len(ingredient.qubits) == 2 for ingredient in stage.inputs):
            path = nx.Graph([tuple(ingredient.qubits) for ingredient in stage.inputs])
            order = nx.single_source_shortest_path_length(path, self._sorted(stage.qubits)[0])
        return sorted(stage.sites, key=lambda site: order[site[1]])

    def _state(self, stage: Stage[str]) -> str:
        return self._joined(self._sorted(stage.qubits))

    def _sorted(self, parties: Iterable[str]) -> list[str]:
        return sorted(parties, key=self._order.__getitem__)

    def _joined(self, parties: Sequence[str]) -> str:
        return "–".join(_shortened([self._network.label(party) for party in parties], MAX_NAMES_IN_A_LIST))


def _shortened(items: Sequence[str], limit: int) -> list[str]:
    return list(items) if len(items) <= limit else [*items[:2], "…", items[-1]]


def _listed(items: Sequence[str], separator: str = ", ") -> str:
    if len(items) <= MAX_NAMES_IN_A_LIST:
        return separator.join(items)
    return (
        f"{separator.join(items[: MAX_NAMES_IN_A_LIST - 1])} and {len(items) - MAX_NAMES_IN_A_LIST + 1} more"
    )


def _names(names: Sequence[str]) -> str:
    listed = ", ".join(_shortened(names, MAX_NAMES_IN_A_LIST))
    return listed if len(names) <= MAX_NAMES_IN_A_LIST else f"{listed} ({len(names)} parties)"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")
