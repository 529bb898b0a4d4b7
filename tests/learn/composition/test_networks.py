"""Plans for whole networks, against the best known protocols, the baselines and the bound."""

import networkx as nx
import numpy as np
import pytest

import penny_locc as locc
from tests import dense
from tests.samples import PHI, confirmed, damping, figures, isotropic, network, noisy, over, search

ENDS = locc.Distill([0, 4])


def best_baseline(result, least=0.001):
    return max(own.value for own in result.baselines.values() if own.success_probability >= least)


def test_a_grid_spends_all_twelve_links_in_nested_loops():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    result = search(over(grid, isotropic(0.95)), locc.Distill([0, 8], min_success=0.6))
    assert result.value > 0.906565 - 1e-6 and result.resources.links_used == 12
    assert confirmed(result)


@pytest.mark.parametrize(
    ("copies", "fidelity", "error", "value", "success"),
    [(2, 0.95, 0.01, 0.810782, 0.6771), (2, 0.99, 0.01, 0.933814, 0.8123), (4, 0.9, 0, 0.965523, 0.1921)],
)
def test_a_chain_chooses_where_to_distil(copies, fidelity, error, value, success):
    net = over(nx.path_graph(5), isotropic(fidelity) | {"copies": copies}, noisy(error))
    result = search(net, locc.Distill([0, 4], min_success=0.99 * success))
    assert result.value > value - 1e-6
    assert confirmed(result)


@pytest.mark.parametrize(
    ("parties", "links", "value", "least"), [(3, 6, 0.969689, 0.001), (4, 10, 0.968937, 0.36)]
)
def test_ghz_states_beat_de_bone(parties, links, value, least):
    """arXiv:2010.12259."""
    net = over(nx.complete_graph(parties), isotropic(0.9) | {"copies": links})
    result = search(net, locc.Distill(range(parties), min_success=least, max_links=links))
    assert result.value > value and result.resources.links_used <= links
    assert confirmed(result)


def test_plain_swapping_is_said_to_be_optimal_on_a_chain():
    result = locc.solve(over(nx.path_graph(6), {"state": "isotropic", "p": 0.9}), locc.Distill([0, 5]))
    assert (result.value, result.bound) == pytest.approx((0.692868, 0.692868), abs=1e-6)
    assert result.optimal and "optimal" in repr(result)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_graph_lies_between_its_baselines_and_subgraphs_and_its_bound(seed):
    rng = np.random.default_rng(seed)
    graph = nx.cycle_graph(5)
    graph.add_edges_from(rng.permutation(list(nx.non_edges(graph)))[:2].tolist())
    for _, _, edge in graph.edges(data=True):
        edge.update(fidelity=round(rng.uniform(0.85, 0.99), 3), copies=int(rng.choice([1, 1, 2])))
    hardware = noisy(round(rng.uniform(0.001, 0.01), 4))
    task = locc.Distill([0, 2, 3] if seed % 2 else [0, 2], min_success=rng.choice([0.001, 0.5]))
    result = locc.solve(over(graph, {}, hardware), task, device=None)
    assert best_baseline(result, task.min_success) - 1e-12 <= result.value
    assert result.value <= locc.bound(over(graph, {}, hardware), task).value + 1e-8
    graph.remove_edge(*list(graph.edges)[rng.integers(7)])
    assert result.value > search(over(graph, {}, hardware), task).value - 1e-5


def test_the_order_of_the_edges_does_not_matter():
    edges = [(0, 1), (1, 4), (0, 2), (2, 4), (1, 2), (0, 3), (3, 4)]
    links = [{"between": edge, **isotropic(0.9 + 0.01 * k)} for k, edge in enumerate(edges)]
    parties = {str(k): noisy(0.002 * (k + 1)) for k in range(5)}
    turned = [link | {"between": link["between"][::-1]} for link in reversed(links)]
    first, second = (search(network(parties, own), ENDS) for own in (links, turned))
    assert figures(first) == pytest.approx(figures(second), abs=1e-10)


def test_memory_and_max_links_are_kept_to():
    link = isotropic(0.93) | {"copies": 4}
    chain, task = nx.path_graph(3), locc.Distill([0, 2])
    free, small = (
        search(over(chain, link, noisy(0.002, memory=size)), task, effort=0.3) for size in (None, 3)
    )
    assert best_baseline(small) < small.value <= free.value + 1e-12
    assert locc.confirm(small.protocol).qubits <= 9
    few = search(over(chain, link, noisy(0.002)), locc.Distill([0, 2], max_links=4), effort=0.3)
    assert few.resources.links_used == 4 and few.baselines["swap"].value < few.value < free.value


def test_bits_keep_to_one_way_channels():
    channels = [{"from": k + 1, "to": k} for k in range(2)]
    link = isotropic(0.9) | {"copies": 2}
    one_way = search(
        over(nx.path_graph(3), link, classical_channels=channels), locc.Distill([2, 0]), restarts=1
    )
    assert one_way.value > 0.862918 - 1e-6  # distil, then swap
    assert confirmed(one_way)


def test_a_source_of_three_parties_is_checked_by_pairs():
    source = {"between": [0, 1, 2], "state": "ghz", "noise": [{"channel": "bit_flip", "p": 0.1}]}
    links = [
        source,
        *({"between": [k, 2], "state": "bell_diagonal", "weights": [0.9, 0.1, 0, 0]} for k in (0, 1)),
    ]
    net = network({str(k): {"gate_error": 1e-12} for k in range(3)}, links)
    result = search(net, locc.Distill(range(3)))
    assert result.value > best_baseline(result) + 0.1
    ghz = np.eye(8)[[0, 7]].sum(axis=0) / np.sqrt(2)
    assert figures(result) == pytest.approx(
        dense.fidelity(net, result.protocol, result.protocol.outputs, ghz)
    )


def test_a_graph_state_is_distilled_along_its_edges():
    ring = nx.cycle_graph(4)
    task = locc.Distill(range(4), {"state": "graph", "edges": [list(edge) for edge in ring.edges]})
    result = search(over(ring, isotropic(0.93) | {"copies": 3}, noisy(0.002)), task, effort=0.3)
    assert result.value > result.baselines["fusion"].value + 0.01
    assert result.value > best_baseline(result) == result.baselines["distill_then_fusion"].value
    assert confirmed(result)


def test_two_outputs_across_a_relay():
    net = over(nx.path_graph(3), isotropic(0.95) | {"copies": 4}, noisy(0.001))
    result = search(net, locc.Distill([0, 2], outputs=2), effort=0.3)
    assert len(result.protocol.outputs) == 4 and result.value > best_baseline(result) + 0.01
    assert confirmed(result)


def test_learned_blocks_beat_dejmps_blocks_on_damped_links():
    net = over(nx.path_graph(3), {"state": "bell", "noise": [damping(0.15)], "copies": 2})
    result = search(net, locc.Distill([0, 2], min_success=0.3), effort=0.1)
    assert result.value > best_baseline(result, 0.3) + 0.01
    assert figures(result) == pytest.approx(
        dense.fidelity(net, result.protocol, result.protocol.outputs, PHI)
    )


def test_a_long_noisy_chain_is_clearly_above_its_baselines():
    net = over(nx.path_graph(33), isotropic(0.98) | {"copies": 4}, noisy(0.002))
    result = search(net, locc.Distill([0, 32]), effort=0.3)
    assert result.value > best_baseline(result) + 0.1


def test_three_parties_of_a_large_ring_close_the_loop_and_meet_the_bound():
    ring = over(nx.cycle_graph(18), isotropic(0.99), {"memory": 2})
    result = locc.solve(ring, locc.Distill([0, 6, 12], max_links=18), device=None)
    assert result.resources.links_used == 18 and result.value > best_baseline(result) + 0.01
    assert result.gap < 1e-6 and confirmed(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_swap_that_must_not_fail_takes_the_best_path_of_a_mesh(seed):
    """Werner parameters multiply along a path."""
    rng, graph = np.random.default_rng(seed), nx.circular_ladder_graph(3)
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.85, 0.99) for edge in graph.edges}, "p")
    loss = nx.shortest_path_length(graph, 0, 4, weight=lambda a, b, edge: -np.log(edge["p"]))
    net = over(graph, {"state": "isotropic"})
    options = {"learn": {"textbook": False}, "strategies": ["composition"], "bound": False, "device": None}
    result = locc.solve(net, locc.Swap([0, 4]), **options)
    assert (result.value, result.success_probability) == pytest.approx(((1 + 3 * np.exp(-loss)) / 4, 1))
