"""A state as a user writes it, with its noise, read into a density matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from penny_locc.network.catalogue import (
    BELL,
    HERALDED,
    STATES,
    VERSION_3_FIELDS,
    fields_of,
    spec_of,
    spell_greek,
)
from penny_locc.network.levels import even_qubits, in_qubits, in_true_dimension, qubits_for
from penny_locc.network.linalg import read_only
from penny_locc.network.noise import apply_noise
from penny_locc.network.site import Site
from penny_locc.reading.arrays import Array, is_array_like, to_plain
from penny_locc.reading.fields import (
    Name,
    as_keyword,
    check_keys,
    one_of,
    read_field,
    read_mapping,
    validate,
)
from penny_locc.reading.foreign import subsystem_levels
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import warn

STATE_KEYS = tuple(dict.fromkeys(["state", "noise", *(key for kind in STATES for key in fields_of(kind))]))
_OTHER_NAMES = dict.fromkeys(BELL, "bell") | {"werner": "isotropic"}
_StateKind = Annotated[str, one_of(*STATES, *_OTHER_NAMES)]


@dataclass(frozen=True, eq=False)
class State:
    """A density matrix with its noise applied, and the pure state `ideal` that it is named after.

    Both are on qubits, and `dimensions` are the levels that each holder really has. `spec` is JSON-able,
    needs no other file, and reads back to the same matrix. The last two come from a model of a fibre.
    """

    matrix: np.ndarray = field(repr=False)
    label: str
    spec: dict[str, Any] = field(repr=False)
    ideal: np.ndarray = field(repr=False)
    dimensions: tuple[int, ...]
    herald_probability: float = 1.0
    transmissivity: float | None = None

    @property
    def qubit_counts(self) -> tuple[int, ...]:
        """Of each holder."""
        return tuple(map(qubits_for, self.dimensions))

    @property
    def qudit_matrix(self) -> np.ndarray:
        """The density matrix in the true dimension."""
        return in_true_dimension(self.matrix, self.dimensions)


def state_version(spec: Mapping[str, object]) -> int:
    """The lowest format version that holds a `State.spec`."""
    if spec.keys() & VERSION_3_FIELDS.get(str(spec["state"]), ()):
        return 3
    return 2 if "dimension" in spec or spec["state"] in HERALDED else 1


def read_state(
    spec: object, parties: Sequence[object], *, where: str = "", base: Path | None = None, length: float = 0.0
) -> State:
    """Read a mapping such as `{"state": "isotropic", "p": 0.7}`, a keyword, a vector or a matrix.

    The first of `parties` holds the most significant qubits, and `length` km of fibre lie between them.
    `where` is the place that messages name, and `base` the folder for relative paths.
    """
    site = read_site(parties, where, length)
    if len(site.parties) > MAX_STATE_QUBITS:
        limit = f"the limit of {MAX_STATE_QUBITS} qubits for one state"
        raise site.too_large(f"{len(site.parties)} parties are beyond {limit}. Use several smaller states.")
    data = state_mapping(spec, where, base)
    noise = data.pop("noise", None)
    kind, values = read_fields(data, site, base)
    built = STATES[kind](site, **values)
    dimensions = built.dimensions or (2,) * len(site.parties)
    # Without `dimension`, a size such as 16 is two qubits each, and noise acts on each of them.
    are_qubits = max(dimensions) == 2 or (
        values["dimension"] is None and even_qubits(len(built.matrix), len(dimensions)) is not None
    )
    dimension = dimensions[0] if len(set(dimensions)) == 1 else list(dimensions)
    values |= built.corrected | {"dimension": None if are_qubits else dimension}
    values = {key: value for key, value in values.items() if _is_saved(kind, key, value)}
    matrix, noise_specs = apply_noise(built.matrix, noise, site, dimensions, are_qubits, base)
    return State(
        read_only(in_qubits(matrix, dimensions)),
        " + ".join([_label(kind, values), *dict.fromkeys(str(item["channel"]) for item in noise_specs)]),
        {"state": kind, **to_plain(values), **({"noise": noise_specs} if noise_specs else {})},
        read_only(in_qubits(built.ideal, dimensions)),
        dimensions,
        built.herald_probability,
        built.transmissivity,
    )


def _is_saved(kind: str, key: str, value: object) -> bool:
    if key in VERSION_3_FIELDS.get(kind, ()):
        _, default = fields_of(kind)[key]
        return value != default
    return value is not None and key != "repair"  # what is saved has been repaired


def _label(kind: str, values: Mapping[str, object]) -> str:
    words = [kind, *(f"{key}={value:g}" for key, value in values.items() if isinstance(value, float))]
    words += [value for value in values.values() if isinstance(value, str)]
    if "dimension" in values:
        words.append("dimension=" + "×".join(map(str, np.atleast_1d(np.array(values["dimension"])))))
    return " ".join(words)


def state_mapping(spec: object, where: str, base: Path | None) -> dict[str, object]:
    """Any way of writing a state, as a fresh mapping with normalised keys."""
    data = read_mapping(spec, where) if isinstance(spec, Mapping) else {"state": spec}
    for key in ("state", "vector", "matrix"):
        levels = subsystem_levels(data.get(key))
        if len(levels) > 1 and set(levels) != {2}:
            data.setdefault("dimension", levels)
    if is_array_like(data.get("state")) and not data.keys() & {"vector", "matrix"}:
        array = read_field("state", Array, data, where, base)
        kind = "vector" if array.shape[1:] in ((), (1,)) else "matrix"
        return data | {"state": kind, kind: array}
    for kind in ("vector", "matrix"):
        if kind in data:
            data.setdefault("state", kind)
    return data


def read_site(parties: Sequence[object], where: str, length: float = 0.0) -> Site:
    names = read_field("between", list[Name], {"between": parties}, where)
    site = Site(tuple(names), where, length)
    if not names or len(set(names)) < len(names):
        raise site.error(f"the parties are [{', '.join(names)}]. Name each holder of the state once.")
    return site


def kind_of(data: Mapping[str, object]) -> str | None:
    """The kind that a `state_mapping` names, unchecked. A Bell state with a fidelity is isotropic."""
    word = data.get("state", "isotropic" if "fidelity" in data else None)
    if not isinstance(word, str):
        return None
    kind = as_keyword(spell_greek(word))
    kind = _OTHER_NAMES.get(kind, kind)
    return "isotropic" if kind == "bell" and "fidelity" in data else kind


def read_fields(data: Mapping[str, object], site: Site, base: Path | None) -> tuple[str, dict[str, Any]]:
    """The kind of state that a `state_mapping` without noise names, and its checked fields."""
    check_keys(data, STATE_KEYS, site.where)
    fields, kind = dict(data), kind_of(data)
    if kind is None and "state" not in data:
        raise site.error(f"it has no `state`. Add one of: {', '.join(STATES)}.")
    word = read_field("state", _StateKind, {"state": spell_greek(fields.pop("state", kind))}, site.where)
    assert kind is not None
    if word in BELL:
        if "which" in fields:
            raise site.error("the Bell state is named twice. Write `state: bell` with `which`.")
        fields["which"] = word
    for key in fields:
        if key not in fields_of(kind):
            takes = ", ".join(f"`{name}`" for name in fields_of(kind)) or "no fields"
            owners = " or ".join(other for other in STATES if key in fields_of(other))
            raise site.error(
                f"the state {kind} takes {takes}. Remove `{key}`, or use the state {owners}.", key
            )
    values = dict(validate(spec_of(kind), fields, site.where, base=base))
    if word == "werner" and max(site.dimensions(values["dimension"])) > 2:
        warn(
            site.where,
            "`werner` is read as the isotropic state. Beyond qubits, Werner's U ⊗ U invariant state is "
            "another one: give that as a `matrix`, or write `isotropic`.",
        )
    return kind, values
