"""The `links` of a network file."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, field_validator

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network.linalg import partial_transpose, qubit_count
from penny_locc.network.parts import Source
from penny_locc.network.states import STATE_KEYS, State, read_state, state_mapping
from penny_locc.reading.fields import Count, Name, Number, Probability, Spec, check_keys, validate
from penny_locc.reading.limits import MAX_COPIES, MAX_STATE_BYTES, ROUNDOFF
from penny_locc.reading.messages import place, unknown, warn

LINK_KEYS = ("between", "copies", "length", "time", "herald_probability", *STATE_KEYS)


class _LinkOptions(Spec):
    model_config = ConfigDict(extra="allow")
    copies: Count = 1
    length: Number = 0.0
    time: Annotated[Number, Field(ge=0)] = 0.0
    herald_probability: Annotated[Probability, Field(gt=0)] = 1.0

    @field_validator("copies")
    @classmethod
    def _check_copies(cls, copies: int) -> int:
        if copies > MAX_COPIES:
            raise TooLargeError(f"{copies:,} copies are beyond the limit of {MAX_COPIES:,}. Reduce `copies`.")
        if copies < 1:
            raise ValueError("a link has at least one copy. Give 1 or more, or remove the link.")
        return copies

    @field_validator("length")
    @classmethod
    def _check_length(cls, length: float) -> float:
        if length < 0:
            raise ValueError(f"{length:g} is negative. Give the length in km.")
        return length


class _Ends(Spec):
    between: list[Name]


class LinkReader:
    """Reads the links of one network, sharing one matrix among those that take `default_link` as it is."""

    def __init__(self, parties: Collection[str], default: Any, where: str, base: Path | None) -> None:
        self.parties, self.base = parties, base
        self.default_where = place(where, "default_link")
        self.default = None if default is None else self._read_default(default)
        self.default_states: dict[object, State] = {}
        self.state_bytes = 0
        self.not_entangled: list[tuple[str, State]] = []

    def _read_default(self, default: Any) -> dict[str, Any]:
        data = state_mapping(default, self.default_where, self.base)
        check_keys(data, LINK_KEYS[1:], self.default_where)
        validate(_LinkOptions, data, self.default_where)
        if "state" not in data:
            raise InputError(f"{self.default_where}: it has no `state`. Add one, such as `state: isotropic`.")
        return data

    def read(self, item: Any, where: str) -> Source:
        if isinstance(item, list | tuple):
            item = {"between": item}
        if isinstance(item, str):
            raise InputError(f"{where}: {item!r} is not a link. Write {{between: [a, b], state: bell}}.")
        data = state_mapping(item, where, self.base)
        check_keys(data, LINK_KEYS, where)
        between = self._take_ends(data, where)
        is_default = not data.keys() & STATE_KEYS
        if "state" not in data:
            data = self._with_default(data, between, where)
        options = validate(_LinkOptions, data, where)
        if is_default:
            state = self._default_state(options.model_extra or {}, between)
        else:
            state = self._state(options.model_extra, between, where)
        return Source(
            between, state, options.copies, options.length, options.time, options.herald_probability
        )

    def _take_ends(self, data: dict[str, Any], where: str) -> tuple[str, ...]:
        ends = {"between": data.pop("between")} if "between" in data else {}
        between = tuple(validate(_Ends, ends, where).between)
        for name in between:
            if name not in self.parties:
                raise InputError(f"{place(where, 'between')}: {unknown('party', name, self.parties)}")
        if len(between) < 2 or len(set(between)) < len(between):
            raise InputError(
                f"{place(where, 'between')}: found [{', '.join(between)}]. Name at least two, once each."
            )
        return between

    def _with_default(self, data: dict[str, Any], between: Sequence[str], where: str) -> dict[str, Any]:
        if self.default is None:
            raise InputError(
                f"{where}: the link between {' and '.join(between)} has no `state`. Give it one, "
                "or give the network a default_link such as {state: isotropic, fidelity: 0.9}."
            )
        # p and fidelity are two ways to say one thing, so a link's own replaces both.
        replaced = {"p", "fidelity"} if data.keys() & {"p", "fidelity"} else set()
        return {key: value for key, value in self.default.items() if key not in replaced} | data

    def _default_state(self, spec: dict[str, Any], between: tuple[str, ...]) -> State:
        if len(between) in self.default_states:
            return self.default_states[len(between)]
        state = self._state(spec, between, self.default_where)
        names_parties = "edges" in state.spec or any("at" in item for item in state.spec.get("noise", ()))
        if not names_parties:
            self.default_states[len(between)] = state
        return state

    def _state(self, spec: Any, between: tuple[str, ...], where: str) -> State:
        state = read_state(spec, between, where=where, base=self.base)
        self.state_bytes += state.matrix.nbytes
        if self.state_bytes > MAX_STATE_BYTES:
            raise TooLargeError(
                f"{where}: the link states pass the limit of {MAX_STATE_BYTES >> 20} MiB here. "
                "Use `copies` or `default_link` for equal states, or fewer qubits in each."
            )
        if _is_ppt(state.matrix, len(between)):
            self.not_entangled.append((where, state))
        return state

    def warn_if_not_entangled(self) -> None:
        if not self.not_entangled:
            return
        (where, state), *others = self.not_entangled
        # Beyond two qubits a positive partial transpose leaves room for bound entanglement.
        decision = (
            "is not entangled" if len(state.matrix) == 4 else "is not entangled, or only bound entangled"
        )
        also = f" The same holds for {len(others)} more of the links." if others else ""
        warn(where, f"this link ({state.label}) {decision}, so nothing can be distilled from it.{also}")


def _is_ppt(matrix: np.ndarray, parties: int) -> bool:
    share = qubit_count(matrix) // parties
    cuts = (range(party * share, (party + 1) * share) for party in range(parties))
    return all(np.linalg.eigvalsh(partial_transpose(matrix, cut))[0] >= -ROUNDOFF for cut in cuts)
