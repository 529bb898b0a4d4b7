"""Several users at once, conference key, and helpers that may not take part."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy.stats import entropy

import penny_locc as locc
from tests.samples import AB, confirmed, figures, isotropic, over, printed_figures, search

BUTTERFLY = nx.Graph(
    [("s1", "m"), ("s2", "m"), ("m", "n"), ("n", "d1"), ("n", "d2"), ("s1", "d2"), ("s2", "d1")]
)
CROSSED = [["s1", "d1"], ["s2", "d2"]]


def swapped(fidelity, hops):
    return 0.25 + 0.75 * ((4 * fidelity - 1) / 3) ** hops


@pytest.mark.parametrize("textbook", [True, False])
@pytest.mark.parametrize(
    "task",
    [locc.Swap(pairs=CROSSED), locc.Swap(["s1", "d1", "s2", "d2"], {"state": "graph", "edges": CROSSED})],
)
def test_crossed_pairs_on_the_butterfly_need_a_network_code(task, textbook):
    result = search(over(BUTTERFLY, isotropic(0.99)), task, textbook=textbook, effort=0.1)
    assert result.value >= 0.932173 - 1e-6 and result.resources.links_used == 7 and confirmed(result)
    assert figures(
        locc.evaluate("network_coding", over(BUTTERFLY, {"state": "bell"}), task)
    ) == pytest.approx((1, 1))


def test_each_user_has_a_route_and_figures_of_their_own():
    """The first user's best route would leave none for the second."""
    graph = nx.Graph(
        [("a", "x"), ("x", "y"), ("y", "b"), ("c", "x"), ("y", "d"), *nx.path_graph("apqrb").edges]
    )
    result = locc.solve(over(graph, isotropic(0.98)), locc.Swap(pairs=[["a", "b"], ["c", "d"]]), "swap")
    each = result.metrics["fidelity a-b"], result.metrics["fidelity c-d"]
    assert each == pytest.approx((swapped(0.98, 4), swapped(0.98, 3)))
    assert result.value == pytest.approx(each[0] * each[1]) and confirmed(result)
    assert locc.evaluate(locc.Protocol.from_dict(result.protocol.to_dict())).value == result.value


def test_users_who_share_a_party_and_a_hop_get_as_many_links_each():
    net = over(nx.Graph([("a", "hub"), ("hub", "b"), ("hub", "c")]), isotropic(0.9) | {"copies": 4})
    result = search(net, locc.Distill(pairs=[["a", "b"], ["c", "a"]]), effort=0.1)
    assert result.metrics["fidelity a-b"] == pytest.approx(result.metrics["fidelity c-a"])
    assert result.value >= result.baselines["distill_then_swap"].value > result.baselines["swap"].value
    assert confirmed(result)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pairs": [["a", "a"]]}, "different parties"),
        ({"pairs": [AB], "between": AB}, "either"),
        ({"pairs": [AB], "objective": "bb84"}, "`rate` with `until_success`"),
        ({"between": AB, "objective": "conference_key"}, "GHZ state of 3"),
    ],
)
def test_fields_that_do_not_go_together_are_refused(fields, message):
    with pytest.raises(locc.InputError, match=message):
        locc.Swap(**fields)


def test_conference_key_by_fusion(tmp_path):
    net, task = over(nx.path_graph(3), isotropic(0.97)), locc.Swap(range(3), objective="conference_key")
    phase, bit = 2 * 0.02 * 0.98, 0.02
    key = 1 - entropy([phase, 1 - phase], base=2) - entropy([bit, 1 - bit], base=2)
    result = locc.solve(net, task, "fusion")
    assert result.value == pytest.approx(key) == pytest.approx(0.619947, abs=1e-6) == result.device.value
    assert result.value < locc.bound(net, task).value < 1
    assert search(net, task, textbook=False).value >= key - 1e-9
    locc.export(result.protocol, tmp_path)
    assert printed_figures(tmp_path) == pytest.approx([1, key])


@pytest.mark.parametrize("protocol", ["learn", "swap"])
def test_only_the_helpers_in_via_take_part(protocol):
    net = over(nx.Graph([("a", "x"), ("x", "b"), *nx.path_graph("apqb").edges]), isotropic(0.95))
    task = locc.Swap(["a", "b"], via=["p", "q"])
    assert locc.solve(net, task, protocol, bound=False).value == pytest.approx(swapped(0.95, 3))
    through_x = locc.solve(net, locc.Swap(["a", "b"]), "swap", bound=False).protocol
    with pytest.raises(locc.InputError, match="needs x, which `via`"):
        locc.evaluate(through_x, net, task)
    with pytest.raises(locc.InputError, match="via"):
        locc.solve(net, locc.Swap(["a", "b"], via=["nobody"]))


def test_the_bound_uses_only_the_helpers_in_via():
    link = isotropic(0.95) | {"time": 0.001}
    route = nx.path_graph("apqb")
    net = over(nx.Graph([("a", "x"), ("x", "b"), *route.edges]), link)
    result = locc.solve(net, locc.Swap(["a", "b"], via=["p", "q"]), "swap", device=None)
    assert result.bound == pytest.approx(swapped(0.95, 3), abs=1e-6) and result.optimal
    assert locc.bound(net, locc.Swap(["a", "b"], via=["p"])).value == pytest.approx(0.5, abs=1e-6)
    for in_time in (False, True):
        key = partial(locc.Swap, ["a", "b"], objective="bb84", until_success=in_time)
        assert locc.bound(net, key(via=["p", "q"])).value == locc.bound(over(route, link), key()).value
        assert locc.bound(net, key(via=[])).value == 0


def test_a_source_still_counts_for_the_bound_if_one_of_its_holders_may_not_help():
    link = {
        "between": ["a", "b", "x"],
        "state": "vector",
        "vector": np.array([0, 1, 1, 0, 1, 0, 0, 0]) / 3**0.5,
    }
    net, task = {"parties": ["a", "b", "x"], "links": [link]}, locc.Swap(["a", "b"], "psi+", via=[])
    assert locc.bound(net, task).value >= locc.evaluate(lambda: None, net, task).value == pytest.approx(2 / 3)
