"""The states that a link can hold.

To add one, write a function under `@_state`. Its name is the keyword, and its keyword-only
parameters are its fields.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, create_model

from penny_locc.errors import InputError, TooLargeError
from penny_locc.network import measured
from penny_locc.network.linalg import projector, qubit_count
from penny_locc.reading.arrays import Array
from penny_locc.reading.fields import Name, Probability, Spec, one_of
from penny_locc.reading.limits import MAX_STATE_QUBITS
from penny_locc.reading.messages import located, place, unknown

# In the order of the weights of bell_diagonal.
BELL = {
    "phi+": np.array([1, 0, 0, 1]) / np.sqrt(2),
    "psi+": np.array([0, 1, 1, 0]) / np.sqrt(2),
    "phi-": np.array([1, 0, 0, -1]) / np.sqrt(2),
    "psi-": np.array([0, 1, -1, 0]) / np.sqrt(2),
}
_BELL_PROJECTORS = {name: np.round(projector(ket), 1) for name, ket in BELL.items()}  # exact halves


@dataclass(frozen=True)
class Site:
    """Who holds a state, and where it was written."""

    parties: tuple[str, ...]
    where: str

    def error(self, message: str, *path: str | int) -> InputError:
        return InputError(located(place(self.where, *path), message))

    def need_pair(self) -> None:
        if len(self.parties) != 2:
            raise self.error(
                f"this state is for two parties, not {len(self.parties)}. "
                "Name two, or use ghz, w, graph, vector or matrix."
            )

    def need_group(self) -> None:
        if len(self.parties) < 3:
            raise self.error(
                f"this state is for three or more parties, not {len(self.parties)}. Use bell for two."
            )

    def qubit_order(self, array: np.ndarray, key: str) -> str:
        """Check that the array's qubits split evenly, and say in words who holds which."""
        qubits = qubit_count(array)
        if qubits > MAX_STATE_QUBITS:
            limit = f"{qubits} qubits are beyond the limit of {MAX_STATE_QUBITS} for one state. Split it up."
            raise TooLargeError(located(place(self.where, key), limit))
        share, rest = divmod(qubits, len(self.parties))
        if len(array) != 2**qubits or rest or not share:
            size = 2 ** len(self.parties)
            raise self.error(
                f"its size {len(array)} does not give {', '.join(self.parties)} the same whole number of "
                f"qubits each. Give size {size} for one qubit each, or {size**2} for two.",
                key,
            )
        holders = ", ".join(party for party in self.parties for _ in range(share))
        return f"The qubit order is taken as {holders}, with the first as the most significant bit."


@dataclass(frozen=True)
class Built:
    """A density matrix, the pure state it is named after, and the fields that had to be corrected."""

    matrix: np.ndarray
    ideal: np.ndarray
    corrected: dict[str, Any] = field(default_factory=dict)


STATES: dict[str, Callable[..., Built]] = {}


def _state(build: Callable[..., Built]) -> Callable[..., Built]:
    STATES[build.__name__] = build
    return build


@cache
def fields_of(kind: str) -> dict[str, Any]:
    _, *parameters = inspect.signature(STATES[kind]).parameters.values()
    return {p.name: (p.annotation, ... if p.default is p.empty else p.default) for p in parameters}


@cache
def spec_of(kind: str) -> type[Spec]:
    return create_model(kind, __base__=Spec, **fields_of(kind))


def spell_greek(word: Any) -> Any:
    if not isinstance(word, str):
        return word
    return word.lower().replace("φ", "phi").replace("ϕ", "phi").replace("ψ", "psi")


def ghz_vector(parties: int, qubits: int) -> np.ndarray:
    """Σ|x, x, …⟩, normalised: Φ+ for two parties, and one GHZ state for each qubit a party holds."""
    levels = 2 ** (qubits // parties)
    ket = np.zeros((levels,) * parties)
    ket[(np.arange(levels),) * parties] = 1 / np.sqrt(levels)
    return ket.ravel()


@_state
def bell(site: Site, *, which: Annotated[str, one_of(*BELL), BeforeValidator(spell_greek)] = "phi+") -> Built:
    site.need_pair()
    return Built(_BELL_PROJECTORS[which], BELL[which])


@_state
def isotropic(site: Site, *, p: Probability | None = None, fidelity: Probability | None = None) -> Built:
    """p Φ+ + (1 − p) I/4, whose fidelity is (1 + 3p)/4."""
    site.need_pair()
    if p is not None and fidelity is not None:
        raise site.error("give `p` or `fidelity`, not both: fidelity = (1+3p)/4.")
    if fidelity is not None:
        p = (4 * fidelity - 1) / 3
    if p is None:
        raise site.error("an isotropic state needs `p` or `fidelity`. Add one of them.")
    return Built(p * _BELL_PROJECTORS["phi+"] + (1 - p) * np.eye(4) / 4, BELL["phi+"])


@_state
def s_state(site: Site, *, p: Probability) -> Built:
    """p Φ+ + (1 − p) |00⟩⟨00|."""
    site.need_pair()
    return Built(p * _BELL_PROJECTORS["phi+"] + (1 - p) * np.diag([1, 0, 0, 0]), BELL["phi+"])


@_state
def bell_diagonal(site: Site, *, weights: list[Probability]) -> Built:
    site.need_pair()
    order = "The order is Φ+, Ψ+, Φ−, Ψ−."
    if len(weights) != 4:
        raise site.error(f"found {len(weights)} weights. Give four, with decimal points. {order}", "weights")
    shares = measured.distribution(np.array(weights), place(site.where, "weights"), order)
    mixture = np.einsum("k,kab->ab", shares, np.array(list(_BELL_PROJECTORS.values())))
    return Built(mixture, BELL["phi+"], {"weights": shares})


@_state
def ghz(site: Site) -> Built:
    site.need_group()
    ket = ghz_vector(len(site.parties), len(site.parties))
    return Built(projector(ket), ket)


@_state
def w(site: Site) -> Built:
    site.need_group()
    n = len(site.parties)
    ket = np.zeros(2**n)
    ket[2 ** np.arange(n)] = 1 / np.sqrt(n)
    return Built(projector(ket), ket)


@_state
def graph(site: Site, *, edges: list[list[Name]]) -> Built:
    """|+⟩ at every party, then CZ along every edge."""
    n = len(site.parties)
    bits = dict(zip(site.parties, np.indices((2,) * n).reshape(n, -1), strict=True))
    ket = np.full(2**n, 2 ** (-n / 2))
    for index, edge in enumerate(edges):
        if len(edge) != 2 or edge[0] == edge[1]:
            raise site.error("an edge joins two different parties. Write it as [a, b].", "edges", index)
        for party in edge:
            if party not in bits:
                raise site.error(unknown("party", party, site.parties), "edges", index)
        if edge in edges[:index] or edge[::-1] in edges[:index]:
            raise site.error("this edge is listed twice, which would cancel it. Keep one.", "edges", index)
        ket *= 1 - 2 * (bits[edge[0]] & bits[edge[1]])
    return Built(projector(ket), ket)


@_state
def vector(site: Site, *, vector: Array) -> Built:
    if vector.shape[1:] not in ((), (1,)):
        raise site.error(f"its shape is {vector.shape}. Give a flat list, or use `state: matrix`.", "vector")
    ket = measured.unit_vector(
        vector.ravel(), place(site.where, "vector"), site.qubit_order(vector, "vector")
    )
    return Built(projector(ket), ghz_vector(len(site.parties), qubit_count(ket)), {"vector": ket})


@_state
def matrix(site: Site, *, matrix: Array) -> Built:
    if matrix.shape != (len(matrix),) * 2:
        raise site.error(
            f"its shape is {matrix.shape}. Give a square list of rows, or use `state: vector`.", "matrix"
        )
    rho = measured.density_matrix(matrix, place(site.where, "matrix"), site.qubit_order(matrix, "matrix"))
    return Built(rho, ghz_vector(len(site.parties), qubit_count(rho)), {"matrix": rho})
