"""Problems that can be solved by hand: the search gets as far with no named protocol to start from."""

import networkx as nx
import pytest

import penny_locc as locc
from experiments.benchmarks import cases, rivals
from penny_locc.learn.pair_trees.search import PairTrees
from tests.samples import AB, both, confirmed, noisy, noisy_pairs, over, pairs

CASES = {case.name: case for case in cases.families()}
DISCRETE = ["circuits", "trees", "composition"]


@pytest.mark.parametrize(
    ("name", "strategies", "effort"),
    [
        ("s_states_8", ["trees"], 0.3),
        ("single_click_repeater", ["composition"], 1),
        ("ghz_sources_4", DISCRETE, 1),
        ("ghz_sources_6", DISCRETE, 1),
        ("ghz_sources_8", DISCRETE, 1),
        ("ghz_small_nodes", DISCRETE, 1),
        ("ghz_slow_nodes", [*DISCRETE, "placing"], 1),
        ("majority_vote", DISCRETE, 1),
        ("w_4_from_a_hub", DISCRETE, 1),
        ("w_5_from_a_hub", DISCRETE, 1),
    ],
)
def test_the_value_reached_by_hand(name, strategies, effort):
    case, options = CASES[name], {"textbook": False, "effort": effort}
    result = locc.solve(
        case.network, case.task, learn=options, strategies=strategies, bound=False, device=None
    )
    assert result.value > case.known[0] - 1e-6
    assert result.success_probability >= case.task.get("min_success", 0) - 1e-12
    assert name == "ghz_small_nodes" or confirmed(result)


@pytest.mark.parametrize("gate_error", [0.01, {"ZZ": 0.02, "XI": 0.004}])
def test_trees_estimate_what_the_engine_scores(gate_error):
    class Checked(PairTrees):
        def propose(self, search):
            super().propose(search)
            for entry in [entry for entry in search.archive.entries if not entry.is_scored][::9]:
                estimates.append((entry.value, entry.success))
                assert search.archive.score(entry)
                scores.append((entry.value, entry.success))

    estimates, scores = [], []
    net = pairs(4, "s_state", both({"gate_error": gate_error, "readout_error": [0.01, 0.03]}), p=0.6)
    locc.solve(net, locc.Distill(AB), strategies=[Checked()], learn={"effort": 0.2}, bound=False, device=None)
    assert len(scores) > 3 and scores == [pytest.approx(estimate, abs=1e-9) for estimate in estimates]


def test_trees_are_as_good_as_a_dense_search():
    net = pairs(5, "bell", both(noisy(0.003)), noise=cases.damped(0.25, at="bob")["noise"])
    task, options = locc.Distill(AB, min_success=0.1), {"effort": 0.2, "textbook": False}
    result = locc.solve(net, task, strategies=["trees"], learn=options, bound=False, device=None)
    assert result.value > rivals.distilled(rivals.damped_pair(0.25), 5, 0.003, 0.1) - 1e-9


@pytest.mark.parametrize(("strategy", "slack"), [("trees", 1e-9), ("circuits", 1e-3)])
def test_a_cnot_is_turned_round_where_the_check_then_sees_its_errors(strategy, slack):
    net = pairs(4, "isotropic", both({"memory": 2, "gate_error": {"ZZ": 0.02}}), fidelity=0.95)
    task, options = locc.Distill(AB, min_success=0.1), {"effort": 0.1, "textbook": False}
    result = locc.solve(net, task, strategies=[strategy], learn=options, bound=False, device=None)
    link = rivals.bell_diagonal([0.95, *[0.05 / 3] * 3])
    assert result.value > rivals.pumped(link, 4, 0.02, [0, 0], 1, 0.1) - slack


def test_a_time_limit_gives_the_best_so_far_and_says_so():
    net = over(nx.path_graph(3), {"fidelity": 0.9, "copies": 4})
    for problem, ends in ((net, [0, 2]), (noisy_pairs(9), AB)):
        result = locc.solve(problem, locc.Distill(ends), learn={"time_limit": 1e-9}, bound=False, device=None)
        assert result.unfinished and "time_limit" in " ".join(result.searches)
        assert result.value == max(baseline.value for baseline in result.baselines.values())
