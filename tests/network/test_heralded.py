import networkx as nx
import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network

pytestmark = pytest.mark.filterwarnings("error")


def network(**fields):
    return Network.from_dict({"parties": ["a", "b"], "links": [{"between": ["a", "b"], **fields}]})


# The models of Goodenough, Elkouss and Wehner, and of Barrett and Kok as in QuantumSavory.
@pytest.mark.parametrize(
    ("fields", "probability", "fidelity"),
    [
        ({"state": "single_click", "alpha": 0.1}, 0.062246, 0.914459),
        (
            {"state": "single_click", "alpha": 0.1, "efficiency": 0.3}
            | {"visibility": 0.9, "dark_count": 1e-5, "phase_noise": 0.25},
            0.018899,
            0.867281,
        ),
        ({"state": "Single Click", "alpha": 0.4}, 0.236982, 0.640509),
        ({"state": "double_click", "dark_count": 1e-4, "visibility": 0.95}, 0.050153, 0.9725),
        ({"state": "double_click", "efficiency": 0.5}, 0.0125, 1),
    ],
)
def test_fifty_km(fields, probability, fidelity):
    (link,) = network(length=50, **fields).links
    assert (link.herald_probability, link.fidelity) == pytest.approx((probability, fidelity), abs=1e-6)
    assert (link.transmissivity, link.state.trace()) == pytest.approx((0.1, 1))


@pytest.mark.parametrize("seed", range(5))
def test_single_click_against_a_sum_over_lost_photons(seed):
    alpha, efficiency, attenuation = np.random.default_rng(seed).uniform(0.05, 0.95, 3)
    eta = efficiency * 10 ** (-attenuation * 7 / 10)
    one_emitted = 2 * alpha * (1 - alpha) * eta * np.outer([0, 1, 1, 0], [0, 1, 1, 0]) / 2
    both_emitted = alpha**2 * (1 - (1 - eta) ** 2) * np.diag([0, 0, 0, 1])
    fields = {"alpha": alpha, "efficiency": efficiency, "attenuation": attenuation}
    (link,) = network(state="single_click", length=14, **fields).links
    assert np.allclose(link.herald_probability * link.state, one_emitted + both_emitted)


def photons_at_the_station(alpha, eta, visibility, dark_count, phase):
    """Follow each photon's amplitudes through the beam splitter, and add up what gives exactly one click."""
    # A photon's modes: two shapes at detector 0, two at detector 1, and lost from either fibre.
    shape = np.sqrt([visibility, 1 - visibility])  # of the second photon; the first has [1, 0]
    first = np.sqrt([eta / 2, 0, eta / 2, 0, 1 - eta, 0])
    second = np.exp(1j * phase) * np.r_[np.kron([1, -1], shape) * np.sqrt(eta / 2), 0, np.sqrt(1 - eta)]
    both = (np.outer(first, second) + np.outer(second, first)) / np.sqrt(2)
    one = np.sqrt(alpha * (1 - alpha))
    outcomes = [((), [1 - alpha, 0, 0, 0])]
    outcomes += [((k,), [0, one * second[k], one * first[k], 0]) for k in range(6)]
    outcomes += [(modes, [0, 0, 0, alpha * both[modes]]) for modes in np.ndindex(6, 6)]
    state = np.zeros((4, 4), complex)
    for modes, ket in outcomes:
        clicks = [1 if detector in [mode // 2 for mode in modes] else dark_count for detector in (0, 1)]
        for detector, correction in enumerate([[1, 1, 1, 1], [1, -1, 1, -1]]):
            corrected = np.multiply(correction, ket)
            state += clicks[detector] * (1 - clicks[1 - detector]) * np.outer(corrected, corrected.conj())
    return state


@pytest.mark.parametrize("seed", range(3))
def test_an_imperfect_single_click_against_the_photons_amplitudes(seed):
    alpha, eta, visibility, dark_count, sigma = np.random.default_rng(seed).uniform(0.05, 0.9, 5)
    dark_count /= 50
    phases, weights = np.polynomial.hermite_e.hermegauss(20)
    states = [photons_at_the_station(alpha, eta, visibility, dark_count, sigma * phase) for phase in phases]
    fields = {"visibility": visibility, "dark_count": dark_count, "phase_noise": sigma}
    saved = network(state="single_click", length=0, alpha=alpha, efficiency=eta, **fields).to_dict()
    (link,) = Network.from_dict(saved).links
    assert np.allclose(link.herald_probability * link.state, np.average(states, 0, weights), 0, 1e-12)
    assert saved["version"] == 3


def test_a_perfect_single_click_keeps_its_bits_and_its_version():
    made = network(state="single_click", length=0, alpha=0.3, visibility=1, dark_count=0, phase_noise=0)
    assert made.links[0].state[3, 3] == 1 - 2 * (1 - 0.3) / (2 - 0.3)
    saved = {"state": "single_click", "alpha": 0.3, "efficiency": 1, "attenuation": 0.2, "length": 0}
    assert (made.to_dict()["version"], made.to_dict()["links"]) == (2, [{"between": ["a", "b"], **saved}])


@pytest.mark.parametrize(
    ("fields", "probability", "uses", "delay"),
    [
        ({"state": "double_click"}, 1 - 0.95**3, 6, 2.5e-4),
        ({"state": "single_click", "alpha": 0.1, "herald_probability": 1e-20}, 3e-20, 3, 2.5e-4),
        ({"state": "bell"}, 1, 3, 0),
    ],
)
def test_modes_multiply_the_tries_of_an_attempt(fields, probability, uses, delay):
    made = network(length=50, modes=3, parallel=2, **fields)
    (link,), (again,) = made.links, Network.from_dict(made.to_dict()).links
    assert again.herald_probability == link.herald_probability == pytest.approx(probability, rel=1e-12, abs=0)
    assert (again.modes, again.parallel, again.channel_uses, again.herald_delay) == (3, 2, uses, delay)
    assert made.to_dict()["version"] == 3


def test_a_default_link_follows_each_length_and_is_saved():
    graph = nx.path_graph(4)
    nx.set_edge_attributes(graph, {(0, 1): 50, (1, 2): 0, (2, 3): 50}, "length")
    made = Network(graph, default_link={"state": "single_click", "alpha": 0.1})
    for copy in (made, Network.from_dict(made.to_dict())):
        assert [link.herald_probability for link in copy.links] == pytest.approx([0.0622456, 0.19, 0.0622456])
    assert made.links[0].state is made.links[2].state
    assert made.to_dict()["version"] == 2


def test_a_given_herald_probability_replaces_the_model():
    saved = network(state="double_click", length=50, herald_probability=1).to_dict()
    assert Network.from_dict(saved).links[0].herald_probability == 1
    assert network(state="bell", length=50).links[0].transmissivity is None


def test_a_missing_length_is_named():
    with pytest.warns(LoccWarning, match="no `length`"):
        network(state="double_click")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"state": "single_click"}, "alpha: this is missing"),
        ({"state": "single_click", "alpha": 1.2}, "alpha.*from 0 to 1"),
        ({"state": "single_click", "alpha": 0}, "alpha.*never heralds"),
        ({"state": "double_click", "phase_noise": 0.1}, "use the state single_click"),
        ({"state": "single_click", "alpha": 0.1, "dark_count": 1}, "dark_count.*never heralds"),
        ({"state": "single_click", "alpha": 0.1, "phase_noise": -1}, "phase_noise.*radians"),
        ({"state": "bell", "modes": 0}, "modes.*1 or more"),
        ({"state": "bell", "parallel": 1.5}, "parallel.*whole number"),
        ({"state": "double_click", "efficiency": 0}, "efficiency.*never heralds"),
        ({"state": "double_click", "efficiency": 80}, "efficiency.*from 0 to 1"),
        ({"state": "double_click", "dark_count": 1}, "dark_count.*never heralds"),
        ({"state": "double_click", "attenuation": -0.2}, "attenuation.*dB/km"),
        ({"state": "double_click", "length": 50_000}, "never heralds.*`length` of 50000 km"),
        ({"state": "bell", "herald_probability": 0}, "herald_probability.*never heralds"),
    ],
)
def test_a_fault_names_its_parameter(fields, message):
    with pytest.raises(InputError, match=message):
        network(**{"length": 50} | fields)
