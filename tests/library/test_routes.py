"""A route is chosen by all that the score charges, whatever the order of the edges."""

import itertools

import pytest

import penny_locc as locc
from tests.samples import network, search

TASK = locc.Swap(["a", "b"])


def two_routes(order, hardware, links, **extra):
    parties = {name: hardware.get(name) for name in ("a", *order, "b")}
    own = [{"between": [relay, end], "state": "bell", **links[relay]} for relay in order for end in "ab"]
    return network(parties, own, **extra)


@pytest.mark.parametrize("order", list(itertools.permutations(["far", "near"])))
def test_decay_while_bits_travel(order):
    hardware = {name: {"t2": 0.005} for name in ("a", "b", *order)}
    net = two_routes(order, hardware, {"far": {"length": 1000}, "near": {"length": 10}})
    assert locc.evaluate("swap", net, TASK).value == pytest.approx(0.990099, abs=1e-6)
    assert search(net, TASK).value > 0.990099 - 1e-6


@pytest.mark.parametrize("order", list(itertools.permutations(["noisy", "clean"])))
@pytest.mark.parametrize("error", ["gate_error", "readout_error"])
def test_a_noisy_relay_loses_to_slightly_worse_links(order, error):
    links = {"noisy": {}, "clean": {"state": "isotropic", "p": 0.99}}
    net = two_routes(order, {"noisy": {error: 0.1}}, links)
    assert locc.evaluate("swap", net, TASK).value == pytest.approx(0.25 + 0.75 * 0.99**2)


def test_flipped_messages_favour_fewer_relays():
    links = [{"between": ends, "state": "bell"} for ends in (["a", "r"], ["r", "b"])]
    direct = {"between": ["a", "b"], "state": "isotropic", "fidelity": 0.9}
    for flip, value in ((0.01, 0.99**2), (0.1, 0.9)):
        net = network(["a", "r", "b"], [*links, direct], classical_error=flip)
        assert locc.evaluate("swap", net, TASK).value == pytest.approx(value)


def test_a_ghz_state_of_fifty_parties_follows_its_closed_form():
    links = [{"between": [k // 2, k], "state": "isotropic", "fidelity": 0.99} for k in range(1, 50)]
    found = locc.evaluate("fusion", network(list(range(50)), links), locc.Swap(range(50)))
    assert found.value == pytest.approx(((0.99 + 0.01 / 3) ** 49 + (0.99 - 0.01 / 3) ** 49) / 2, abs=1e-12)
