"""The states that a link can hold.

To add one, write a function under `@_state`. Its name is the keyword, and its keyword-only
parameters are its fields.
"""

import inspect
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, create_model

from penny_locc.network import measured
from penny_locc.network.levels import ghz_ket
from penny_locc.network.linalg import projector
from penny_locc.network.site import Dimension, Site
from penny_locc.reading.arrays import Array
from penny_locc.reading.fields import Name, Number, Probability, Spec, not_negative, one_of
from penny_locc.reading.messages import place

# In the order of the weights of bell_diagonal.
BELL = {
    "phi+": np.array([1, 0, 0, 1]) / np.sqrt(2),
    "psi+": np.array([0, 1, 1, 0]) / np.sqrt(2),
    "phi-": np.array([1, 0, 0, -1]) / np.sqrt(2),
    "psi-": np.array([0, 1, -1, 0]) / np.sqrt(2),
}
_BELL_PROJECTORS = {name: np.round(projector(ket), 1) for name, ket in BELL.items()}  # exact halves


HERALDED = ("single_click", "double_click")
# These came with format version 3. At their defaults they are not saved, so older releases read the file.
VERSION_3_FIELDS = {"isotropic": ("which",), "single_click": ("visibility", "dark_count", "phase_noise")}
TELECOM_ATTENUATION = 0.2  # dB/km
MIN_HERALD_PROBABILITY = 1e-300  # below this, the number of attempts overflows

Attenuation = Annotated[float, not_negative("the fibre's loss in dB/km, such as 0.2")]


@dataclass(frozen=True)
class Built:
    """A density matrix and the pure state it is named after, both in the true dimension.

    `corrected` holds the fields that had to be corrected. Without `dimensions`, each holder has a qubit.
    """

    matrix: np.ndarray
    ideal: np.ndarray
    corrected: dict[str, object] = field(default_factory=dict)
    dimensions: tuple[int, ...] = ()
    herald_probability: float = 1.0
    transmissivity: float | None = None


STATES: dict[str, Callable[..., Built]] = {}


def _state(build: Callable[..., Built]) -> Callable[..., Built]:
    STATES[build.__name__] = build
    return build


@cache
def fields_of(kind: str) -> dict[str, tuple[object, object]]:
    """The type and the default of each field."""
    _, *parameters = inspect.signature(STATES[kind]).parameters.values()
    return {p.name: (p.annotation, ... if p.default is p.empty else p.default) for p in parameters}


@cache
def spec_of(kind: str) -> type[Spec]:
    fields: dict[str, Any] = fields_of(kind)
    return create_model(kind, __base__=Spec, **fields)


def spell_greek(word: object) -> object:
    """`Φ+` and `phi_plus` are both `phi+`."""
    if not isinstance(word, str):
        return word
    latin = word.lower().replace("φ", "phi").replace("ϕ", "phi").replace("ψ", "psi")
    return re.sub(r"(phi|psi)[\s_-]*minus", r"\1-", re.sub(r"(phi|psi)[\s_-]*plus", r"\1+", latin))


BellName = Annotated[str, one_of(*BELL), BeforeValidator(spell_greek)]


def graph_ket(qubits: int, edges: Sequence[tuple[int, int]]) -> np.ndarray:
    """|+⟩ on every qubit, then CZ along every edge."""
    bits = np.indices((2,) * qubits).reshape(qubits, -1)
    ket = np.full(2**qubits, 2 ** (-qubits / 2))
    for a, b in edges:
        ket *= 1 - 2 * (bits[a] & bits[b])
    return ket


def _maximally_entangled(dimensions: Sequence[int]) -> np.ndarray:
    """The projector on Σ|kk⟩, with entries of exactly 1/d."""
    return projector(np.sign(ghz_ket(dimensions))) / min(dimensions)


@_state
def bell(
    site: Site,
    *,
    which: BellName = "phi+",
    dimension: Dimension = None,
) -> Built:
    site.need_pair()
    if (dimensions := site.dimensions(dimension)) == (2, 2):
        return Built(_BELL_PROJECTORS[which], BELL[which], dimensions=dimensions)
    if which != "phi+":
        raise site.error(f"{which} is a state of qubits. With `dimension`, use phi+ or a `vector`.", "which")
    return Built(_maximally_entangled(dimensions), ghz_ket(dimensions), dimensions=dimensions)


@_state
def isotropic(
    site: Site,
    *,
    p: Probability | None = None,
    fidelity: Probability | None = None,
    which: BellName = "phi+",
    dimension: Dimension = None,
) -> Built:
    """p Φ + (1 − p) I/d² for the Bell state Φ, whose fidelity is p + (1 − p)/d²."""
    pure = bell(site, which=which, dimension=dimension)
    size = len(pure.matrix)
    if p is not None and fidelity is not None:
        raise site.error(f"give `p` or `fidelity`, not both: fidelity = (1+{size - 1}p)/{size}.")
    if fidelity is not None:
        p = (size * fidelity - 1) / (size - 1)
    if p is None:
        raise site.error("an isotropic state needs `p` or `fidelity`. Add one of them.")
    return replace(pure, matrix=p * pure.matrix + (1 - p) * np.eye(size) / size)


@_state
def s_state(site: Site, *, p: Probability) -> Built:
    """p Φ+ + (1 − p) |00⟩⟨00|."""
    site.need_pair()
    return Built(p * _BELL_PROJECTORS["phi+"] + (1 - p) * np.diag([1, 0, 0, 0]), BELL["phi+"])


@_state
def bell_diagonal(site: Site, *, weights: list[Number], repair: bool = False) -> Built:
    site.need_pair()
    order = "The order is Φ+, Ψ+, Φ−, Ψ−."
    if len(weights) != 4:
        raise site.error(f"found {len(weights)} weights. Give four, with decimal points. {order}", "weights")
    shares = measured.distribution(np.array(weights), place(site.where, "weights"), order, repair)
    mixture = np.einsum("k,kab->ab", shares, np.array(list(_BELL_PROJECTORS.values())))
    return Built(mixture, BELL["phi+"], {"weights": shares})


@_state
def ghz(site: Site, *, dimension: Dimension = None) -> Built:
    site.need_group()
    dimensions = site.dimensions(dimension)
    ket = ghz_ket(dimensions)
    return Built(projector(ket), ket, dimensions=dimensions)


@_state
def w(site: Site) -> Built:
    site.need_group()
    n = len(site.parties)
    ket = np.zeros(2**n)
    ket[2 ** np.arange(n)] = 1 / np.sqrt(n)
    return Built(projector(ket), ket)


@_state
def graph(site: Site, *, edges: list[list[Name]]) -> Built:
    ket = graph_ket(len(site.parties), site.edge_positions(edges))
    return Built(projector(ket), ket)


@_state
def vector(site: Site, *, vector: Array, dimension: Dimension = None, repair: bool = False) -> Built:
    if vector.shape[1:] not in ((), (1,)):
        raise site.error(f"its shape is {vector.shape}. Give a flat list, or use `state: matrix`.", "vector")
    dimensions = site.split(len(vector), dimension, "vector")
    ket = measured.unit_vector(vector.ravel(), place(site.where, "vector"), site.order(dimensions), repair)
    return Built(projector(ket), ghz_ket(dimensions), {"vector": ket}, dimensions)


@_state
def matrix(site: Site, *, matrix: Array, dimension: Dimension = None, repair: bool = False) -> Built:
    if matrix.shape != (len(matrix),) * 2:
        raise site.error(
            f"its shape is {matrix.shape}. Give a square list of rows, or use `state: vector`.", "matrix"
        )
    dimensions = site.split(len(matrix), dimension, "matrix")
    rho = measured.density_matrix(matrix, place(site.where, "matrix"), site.order(dimensions), repair)
    return Built(rho, ghz_ket(dimensions), {"matrix": rho}, dimensions)


@_state
def single_click(
    site: Site,
    *,
    alpha: Probability,
    efficiency: Probability = 1.0,
    attenuation: Attenuation = TELECOM_ATTENUATION,
    visibility: Probability = 1.0,
    dark_count: Probability = 0.0,
    phase_noise: Annotated[float, not_negative("the standard deviation of the phase, in radians")] = 0.0,
) -> Built:
    """Ψ+ from one photon, given that exactly one of two threshold detectors clicks."""
    if alpha == 0:
        raise site.error("at 0 no photon is sent, so the link never heralds. Give more than 0.", "alpha")
    _check_dark_count(site, dark_count)
    eta = _detection_probability(site, efficiency, attenuation)
    if (visibility, dark_count, phase_noise) == (1, 0, 0):
        # The closed form of Goodenough et al., to the last bit of what saved networks were scored with.
        probability, fidelity = alpha * eta * (2 - alpha * eta), 2 * (1 - alpha) / (2 - alpha * eta)
        _check_heralds(site, probability, efficiency, attenuation)
        state = fidelity * _BELL_PROJECTORS["psi+"] + (1 - fidelity) * np.diag([0, 0, 0, 1])
        return _heralded(site, state, probability, attenuation)
    weights = _one_click(alpha, eta, visibility, dark_count, phase_noise)
    probability = float(weights.trace())
    _check_heralds(site, probability, efficiency, attenuation)
    return _heralded(site, weights / probability, probability, attenuation)


def _one_click(
    alpha: float, eta: float, visibility: float, dark_count: float, phase_noise: float
) -> np.ndarray:
    """The state of a single click, times its probability."""
    quiet = 1 - dark_count
    dark = 2 * dark_count * quiet  # that exactly one detector clicks with no photon
    one_seen = alpha * (1 - alpha) * eta * quiet
    one_lost = alpha * (1 - alpha) * (1 - eta) * dark
    # Of two photons one is lost, or both go to one detector, or both are lost.
    two_sent = quiet * (2 * eta * (1 - eta) + eta**2 * (1 + visibility) / 2) + (1 - eta) ** 2 * dark
    weights = np.diag(
        [(1 - alpha) ** 2 * dark, one_seen + one_lost, one_seen + one_lost, alpha**2 * two_sent]
    )
    weights[1, 2] = weights[2, 1] = (
        one_seen * math.sqrt(visibility) * math.exp(-phase_noise * phase_noise / 2)
    )
    return weights


@_state
def double_click(
    site: Site,
    *,
    efficiency: Probability = 1.0,
    attenuation: Attenuation = TELECOM_ATTENUATION,
    visibility: Probability = 1.0,
    dark_count: Probability = 0.0,
) -> Built:
    """Barrett and Kok's two rounds: Ψ± from two photons, and white noise where a dark count stood in."""
    _check_dark_count(site, dark_count)
    eta, quiet = _detection_probability(site, efficiency, attenuation), 1 - dark_count
    photons = quiet**4 * eta**2 / 4
    dark = dark_count * quiet**2 * (1 - eta) * (2 * eta * quiet + dark_count * (1 - eta))
    probability = 2 * photons + 4 * dark
    _check_heralds(site, probability, efficiency, attenuation)
    pair = (1 + visibility) * _BELL_PROJECTORS["psi+"] + (1 - visibility) * _BELL_PROJECTORS["psi-"]
    return _heralded(site, (photons * pair + dark * np.eye(4)) / probability, probability, attenuation)


def _check_dark_count(site: Site, dark_count: float) -> None:
    if dark_count == 1:
        raise site.error(
            "at 1 every detector always clicks, so the link never heralds. Give the probability of a "
            "dark count in one detection window.",
            "dark_count",
        )


def _detection_probability(site: Site, efficiency: float, attenuation: float) -> float:
    """η: that a photon reaches the station half way, and is detected."""
    site.need_pair()
    return efficiency * 10 ** (-attenuation * site.length / 20)


def _check_heralds(site: Site, probability: float, efficiency: float, attenuation: float) -> None:
    if probability >= MIN_HERALD_PROBABILITY:
        return
    if efficiency == 0:
        raise site.error("at 0 no photon is seen, so the link never heralds. Give more than 0.", "efficiency")
    raise site.error(
        f"the link never heralds: a `length` of {site.length:g} km at an `attenuation` of {attenuation:g} "
        f"dB/km, with `efficiency` {efficiency:g}, lets no photon through. Check the units."
    )


def _heralded(site: Site, state: np.ndarray, probability: float, attenuation: float) -> Built:
    transmissivity = 10 ** (-attenuation * site.length / 10)
    return Built(state, BELL["psi+"], herald_probability=probability, transmissivity=transmissivity)
