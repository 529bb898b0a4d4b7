"""A network in words."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import fields

from penny_locc.network import Link, Network, Party, Place
from penny_locc.reading.messages import counted

WIDTH = 100
HERALDS = "heralds "
_TIMES = ("t1", "t2", "t_depolarizing", "gate_time", "readout_time")
_NOT_SETTINGS = ("name", "label", "position", "qubits", "communication")


def describe_network(network: Network) -> str:
    """The parties with their hardware, the links with their states and fidelities, and who can talk."""
    lines = ["parties", *(line for text in party_lines(network) for line in wrapped(text, indent=2))]
    lines.append("links" if network.links else "links: none")
    groups = link_groups(network)
    ends = {parties: " ── ".join(map(network.label, parties)) for parties in groups}
    margin = min(max(map(len, ends.values()), default=0), WIDTH // 2)
    for parties, kinds in groups.items():
        for words in kinds:
            lines += wrapped(f"{ends[parties]:{margin}}  {', '.join(words)}", indent=2)
    return "\n".join([*lines, *wrapped(channels_text(network))])


def party_lines(network: Network) -> list[str]:
    """One for each kind of hardware, and one for the chip that it is on."""
    alike = defaultdict(list)
    for party in network.parties:
        words = [counted(len(network.wires(party)), "qubit"), *hardware_words(network, party)]
        words += _place_words(network.party(party))
        alike[", ".join(words)].append(full_name(network, party))
    lines = [f"{', '.join(names)}: {hardware}" for hardware, names in alike.items()]
    return lines if network.backend is None else [*lines, f"backend: {network.backend}"]


def link_rows(network: Network) -> list[list[str]]:
    """A table with its heading, in which equal links share a row."""
    optional = [key for key in ("modes", "parallel") if any(getattr(link, key) > 1 for link in network.links)]
    counts: Counter[tuple[str, str, tuple[float, ...]]] = Counter()
    for link, label in zip(network.links, _link_labels(network), strict=True):
        numbers = tuple(getattr(link, key) for key in ("fidelity", "length", "herald_probability", *optional))
        counts[" – ".join(map(network.label, link.parties)), label, numbers] += 1
    rows = [["between", "state", "copies", "fidelity", "length (km)", "herald probability", *optional]]
    for (ends, label, numbers), copies in counts.items():
        rows.append([ends, label, str(copies), *(f"{number:.6g}" for number in numbers)])
    return rows


def full_name(network: Network, party: str) -> str:
    """A topology's label, with the name that the party's wires carry."""
    label = network.label(party)
    return party if label == party else f"{label} ({party})"


def link_groups(network: Network, digits: int = 6) -> dict[tuple[str, ...], list[list[str]]]:
    """For each set of parties, the words that describe each kind of link between them."""
    order: dict[frozenset[str], tuple[str, ...]] = {}
    counts: dict[tuple[str, ...], Counter[tuple[str, ...]]] = defaultdict(Counter)
    for link, label in zip(network.links, _link_labels(network), strict=True):
        words = _link_words(link, label, digits)
        counts[order.setdefault(frozenset(link.parties), link.parties)][words] += 1
    return {
        parties: [[name if n == 1 else f"{n} × {name}", *rest] for (name, *rest), n in kinds.items()]
        for parties, kinds in counts.items()
    }


def _link_words(link: Link, label: str, digits: int) -> tuple[str, ...]:
    # A fidelity just below 1 is not rounded up to it.
    fidelity = f"{link.fidelity:.{digits}g}"
    fidelity = f"{link.fidelity:.6g}" if fidelity == "1" else fidelity
    if " + " not in label:
        label = " ".join(word for word in label.split() if word != f"fidelity={link.fidelity:g}")
    words = [label, f"F={fidelity}"]
    if len(link.wires) > len(link.parties):
        words.append(f"{len(link.wires)} qubits")
    if link.length:
        words.append(f"{link.length:.{max(digits, 4)}g} km")
    if link.herald_probability < 1:
        words.append(f"{HERALDS}{link.herald_probability:.{digits}g}")
    if link.time:
        words.append(f"{link.time:.{digits}g} s")
    if link.modes > 1:
        words.append(f"{link.modes} modes")
    if link.parallel > 1:
        words.append(f"{link.parallel} in parallel")
    return tuple(words)


def _link_labels(network: Network) -> list[str]:
    """Each link's own label, with the strength and the place of its noise."""
    labels = [link.label for link in network.links]
    if any(link.is_input for link in network.links):  # such a network has no file form
        return labels
    items = [item for item in network.to_dict()["links"] for _ in range(item.get("copies", 1))]
    for index, item in enumerate(items):
        noise = [_noise_label(network, channel) for channel in item.get("noise", ())]
        labels[index] = " + ".join([labels[index].partition(" + ")[0], *noise])
    return labels


def _noise_label(network: Network, noise: Mapping[str, object]) -> str:
    words = [str(noise["channel"])]
    words += [f"{key}={value:g}" for key, value in noise.items() if isinstance(value, float)]
    if at := noise.get("at"):
        words.append(f"at {network.label(at) if isinstance(at, str) else at}")
    return " ".join(words)


def hardware_words(network: Network, name: str) -> list[str]:
    """The settings in which a party differs from a perfect one. Those of its places would crowd a picture."""
    party = network.party(name)
    words = _settings(party, Party(name))
    if (places := party.communication_places()) is not None:
        words.append(f"links arrive at {' '.join(map(str, places)) or 'no place'}")
    return words


def _place_words(party: Party) -> list[str]:
    settings = [_settings(place, Place()) for place in party.qubits or ()]
    return [f"place {index} ({', '.join(words)})" for index, words in enumerate(settings) if words]


def _settings(hardware: Party | Place, plain: Party | Place) -> list[str]:
    words = []
    for key in (field.name for field in fields(hardware) if field.name not in _NOT_SETTINGS):
        if (value := getattr(hardware, key)) == getattr(plain, key):
            continue
        if key == "coupling":
            pairs = [f"{a}-{b}" + "".join(f":{_numbers(e)}" for e in error) for a, b, *error in value]
            words.append(f"coupling {' '.join(pairs) or 'none'}")
        else:
            words.append(f"{key}={_numbers(value)}{' s' if key in _TIMES else ''}")
    return words


def _numbers(value: float | tuple[float, ...] | Mapping[str, float]) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{letters}: {p:g}" for letters, p in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(f"{p:g}" for p in value) + "]"
    return f"{value:g}"


def channels_text(network: Network) -> str:
    pairs = [(a, b) for a in network.parties for b in network.parties if a != b and network.can_send(a, b)]
    order, allowed = {party: k for k, party in enumerate(network.parties)}, set(pairs)
    if len(pairs) == len(order) * (len(order) - 1):
        channels = "everyone can send to everyone"
    else:
        arrows = [
            f"{network.label(a)} {'↔' if (b, a) in allowed else '→'} {network.label(b)}"
            for a, b in pairs
            if (b, a) not in allowed or order[a] < order[b]
        ]
        channels = ", ".join(arrows) or "none"
    error = f"; a bit flips with probability {network.classical_error:g}" if network.classical_error else ""
    return f"classical channels: {channels}{error}"


def wrapped(text: str, indent: int = 0) -> list[str]:
    first, rest = " " * indent, " " * (indent + 4)
    return textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)
