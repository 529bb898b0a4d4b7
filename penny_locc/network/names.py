"""Parties by name or by label."""

from collections import defaultdict
from collections.abc import Iterable

from penny_locc.errors import InputError
from penny_locc.network.hardware import Party
from penny_locc.reading.messages import located, unknown


class Names:
    """A name always means its own party. A label means its party if nobody else has it."""

    def __init__(self, parties: Iterable[Party]) -> None:
        self._parties = {party.name: party for party in parties}
        self._bearers: dict[str, list[str]] = defaultdict(list)
        for party in self._parties.values():
            if party.label is not None:
                self._bearers[party.label].append(party.name)

    def resolve(self, word: str, where: str = "") -> str:
        if word in self._parties:
            return word
        bearers = self._bearers.get(word, [])
        if not bearers and word.startswith("("):  # the node (0, 1) is "(0,1)" in GML
            bearers = [name for name in self._parties if name.replace(" ", "") == word.replace(" ", "")]
        if len(bearers) == 1:
            return bearers[0]
        if bearers:
            message = f"the parties {', '.join(bearers)} all have the label {word!r}. Use one of those ids."
        else:
            known = dict.fromkeys([*map(self.label, self._parties.values()), *self._parties])
            message = unknown("party", word, known)
        raise InputError(located(where, message))

    def label(self, party: Party) -> str:
        """A word that resolves to the party: its label if possible."""
        if party.label is None or party.label in self._parties or len(self._bearers[party.label]) > 1:
            return party.name
        return party.label
