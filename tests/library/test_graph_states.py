"""`fusion` and its variants for a graph state that one-qubit gates cannot make from GHZ."""

import itertools

import networkx as nx
import numpy as np
import pytest

import penny_locc as locc
from tests.samples import damping, links, network

PATH = ["ab", "bc", "cd"]
RING = [*PATH, "da"]


def graph_task(edges, **options):
    target = {"state": "graph", "edges": [list(edge) for edge in edges]}
    return locc.Distill(sorted(set(itertools.chain(*edges))), target, **options)


def baselines(net, task):
    return locc.solve(net, task, "product_state", bound=False, device=None).baselines


def fused_fidelity(edges, fidelity):
    """An X or a Z on the pair of an edge ends as a Z at one or the other of its vertices."""
    graph, total = nx.Graph(map(tuple, edges)), 0.0
    for errors in itertools.product(itertools.product((0, 1), repeat=2), repeat=len(edges)):
        phases = dict.fromkeys(graph, 0)
        for edge, flips in zip(edges, errors, strict=True):
            for vertex, flip in zip(edge, flips, strict=True):
                phases[vertex] ^= flip
        if not any(phases.values()):
            total += np.prod([(1 - fidelity) / 3 if any(flips) else fidelity for flips in errors])
    return total


@pytest.mark.parametrize("name", ["fusion", "heralded_fusion", "distill_then_fusion"])
@pytest.mark.parametrize("edges", [PATH, RING])
def test_perfect_links_give_the_graph_state(name, edges):
    score = locc.evaluate(name, network(list("abcd"), links(edges, copies=2)), graph_task(edges))
    assert (score.value, score.success_probability) == pytest.approx((1, 1))


@pytest.mark.parametrize("edges", [PATH, RING])
def test_each_edge_is_distilled_before_it_is_fused(edges):
    net = network(list("abcd"), links(edges, copies=2, state="isotropic", fidelity=0.9))
    found = baselines(net, graph_task(edges))
    assert found["fusion"].value == pytest.approx(fused_fidelity(edges, 0.9))
    assert found["heralded_fusion"].value == pytest.approx(found["fusion"].value)
    assert found["distill_then_fusion"].value > found["fusion"].value + 0.04
    dejmps_success = (0.9 + 0.1 / 3) ** 2 + (0.2 / 3) ** 2
    assert found["distill_then_fusion"].success_probability == pytest.approx(dejmps_success ** len(edges))


def test_heralding_pays_on_damped_links():
    edges = ["ba", "bc", "cd"]  # so b compares its two qubits in the basis in which they decay
    damped = links(edges, state="bell", noise=[damping(0.2)])
    found = baselines(network(list("abcd"), damped), graph_task(edges, min_success=0.2))
    assert found["heralded_fusion"].value > found["fusion"].value
    one = (1 - 0.2) / 2
    assert found["heralded_fusion"].success_probability == pytest.approx(2 * one * (1 - one))  # they differ


@pytest.mark.parametrize(("max_links", "spent"), [(None, 16), (12, 12), (11, 11), (7, 7)])
def test_routes_through_one_hub_share_its_spare_links(max_links, spent):
    net = network(list("abcdx"), links(["ax", "bx", "cx", "dx"], copies=4))
    task = graph_task(PATH, max_links=max_links)
    result = locc.solve(net, task, "distill_then_fusion", bound=False, device=None)
    assert (result.value, result.resources.links_used) == (pytest.approx(1), spent)


def test_fusion_goes_by_way_of_ghz_when_the_edges_need_too_many_links():
    complete = ["".join(edge) for edge in itertools.combinations("abcd", 2)]
    net, task = network(list("abcd"), links(complete)), graph_task(complete, max_links=3)
    assert locc.evaluate("fusion", net, task).value == pytest.approx(1)


def test_heralding_is_no_baseline_where_the_edges_are_too_many_for_it():
    ring = ["ab", "bc", "cd", "de", "ef", "fa"]
    net, task = network(list("abcdef"), links(ring)), graph_task(ring)
    assert set(baselines(net, task)) == {"fusion"}
    assert locc.evaluate("heralded_fusion", net, task).value <= 0.5  # the name is still accepted


def test_each_output_is_fused_from_its_own_links():
    net = network(list("abcd"), links(PATH, copies=2, state="isotropic", fidelity=0.95))
    score = locc.evaluate("fusion", net, graph_task(PATH, outputs=2))
    assert score.value == pytest.approx(fused_fidelity(PATH, 0.95) ** 2)


@pytest.mark.parametrize(("linked", "max_links"), [(["ab", "cd"], None), (PATH, 2)])
@pytest.mark.parametrize("protocol", ["fusion", "learn"])
def test_a_graph_in_two_pieces_needs_no_tree_that_joins_them(protocol, linked, max_links):
    net, task = (
        network(list("abcd"), links(linked, fidelity=0.9)),
        graph_task(["ab", "cd"], max_links=max_links),
    )
    result = locc.solve(net, task, protocol, learn={"effort": 0.1})
    assert result.value == pytest.approx(0.9**2)
    assert not [note for note in result.notes if note.startswith(("No links", "No route"))]
