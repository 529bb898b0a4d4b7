import networkx as nx
import pytest

import penny_locc as locc
from penny_locc.learn.composition.hops import Hops
from penny_locc.learn.composition.regions import Region
from penny_locc.learn.composition.search import Composer


class EveryPlan(locc.Strategy):
    """Scores each plan of the whole graph with its checks late."""

    def propose(self, search):
        ends = search.task.parties
        hops = Hops(search, ends[-1])
        composer = Composer(search, search.goal.target, hops, ends)
        parts = Region(hops, list(hops.groups), ends).solve()
        self.entries = [search.archive.add(composer._of_part(part, checks_late=True)) for part in parts]


@pytest.mark.parametrize("graph", [nx.star_graph(3), nx.path_graph(4)])
def test_with_perfect_gates_a_late_check_changes_no_value(graph):
    network = locc.Network(graph, default_link={"fidelity": 0.9, "copies": 2})
    strategy = EveryPlan()
    locc.solve(network, locc.Distill(range(4), max_links=5), strategies=[strategy], bound=False, device=None)
    assert len(strategy.entries) > 5
    assert [entry.value for entry in strategy.entries] == pytest.approx([e.promise for e in strategy.entries])
