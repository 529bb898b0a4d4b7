"""A network in words."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from dataclasses import asdict
from typing import Any

from penny_locc.network import Network, Party

WIDTH = 100


def describe_network(network: Network) -> str:
    """The parties with their hardware, the links with their states and fidelities, and who can talk."""
    lines = ["parties"]
    alike = defaultdict(list)
    for party in network.parties:
        alike[hardware_text(network, party)].append(party)
    for hardware, names in alike.items():
        lines += wrapped(f"{', '.join(names)}: {hardware}", "  ")
    lines.append("links" if network.links else "links: none")
    groups = link_groups(network)
    ends = {parties: " ── ".join(parties) for parties in groups}
    margin = min(max(map(len, ends.values()), default=0), WIDTH // 2)
    for parties, labels in groups.items():
        for label in labels:
            lines += wrapped(f"{ends[parties]:{margin}}  {label}", "  ")
    return "\n".join([*lines, *wrapped(channels_text(network))])


def link_groups(network: Network) -> dict[tuple[str, ...], list[str]]:
    """For each set of parties, a label for each kind of link between them."""
    order: dict[frozenset[str], tuple[str, ...]] = {}
    counts: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for link, label in zip(network.links, _link_labels(network), strict=True):
        words = [label, f"F={link.fidelity:.6g}"]
        words += [f"{len(link.wires)} qubits"] * (len(link.wires) > len(link.parties))
        words += [f"{link.length:g} km"] * bool(link.length)
        label = ", ".join(words).replace(f" fidelity={link.fidelity:g}, ", ", ")
        counts[order.setdefault(frozenset(link.parties), link.parties)][label] += 1
    return {
        parties: [label if count == 1 else f"{count} × {label}" for label, count in labels.items()]
        for parties, labels in counts.items()
    }


def _link_labels(network: Network) -> list[str]:
    """Each link's own label, with the strength and the place of its noise."""
    labels = [link.label for link in network.links]
    if "input" in labels:  # such a network has no file form
        return labels
    items = [item for item in network.to_dict()["links"] for _ in range(item.get("copies", 1))]
    return [
        " + ".join([label.split(" + ")[0], *map(_noise_label, item.get("noise", ()))])
        for label, item in zip(labels, items, strict=True)
    ]


def _noise_label(noise: dict[str, Any]) -> str:
    numbers = [f"{key}={value:g}" for key, value in noise.items() if isinstance(value, float)]
    return " ".join([noise["channel"], *numbers, *([f"at {noise['at']}"] if noise.get("at") else [])])


def hardware_text(network: Network, name: str) -> str:
    count, plain = len(network.wires(name)), Party(name)
    words = [f"{count} qubit{'s' * (count != 1)}"]
    for key, value in asdict(network.party(name)).items():
        if value == getattr(plain, key):
            continue
        if key == "coupling":
            words.append("coupling " + (" ".join(f"{a}-{b}" for a, b in value) or "none"))
        else:
            words.append(f"{key}={value:g}" + " s" * (key in ("t1", "t2")))
    return ", ".join(words)


def channels_text(network: Network) -> str:
    pairs = [(a, b) for a in network.parties for b in network.parties if a != b and network.can_send(a, b)]
    order, allowed = {party: k for k, party in enumerate(network.parties)}, set(pairs)
    if len(pairs) == len(order) * (len(order) - 1):
        channels = "everyone can send to everyone"
    else:
        arrows = [
            f"{a} {'↔' if (b, a) in allowed else '→'} {b}"
            for a, b in pairs
            if (b, a) not in allowed or order[a] < order[b]
        ]
        channels = ", ".join(arrows) or "none"
    error = f"; a bit flips with chance {network.classical_error:g}" if network.classical_error else ""
    return f"classical channels: {channels}{error}"


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent + "    ", break_on_hyphens=False
    )
