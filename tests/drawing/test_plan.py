"""The plan, against protocols whose structure is known because the test builds them."""

import random
from collections import Counter

import networkx as nx
import pennylane as qml
import pytest
from matplotlib.colors import to_hex
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.drawing import plan_canvas, plan_lines
from penny_locc.drawing.canvas import ACCENT, FADED
from penny_locc.plan.finding import find_plan

LINK = {"state": "isotropic", "fidelity": 0.9}


def network_of(graph, copies=1):
    return locc.Network(graph, default_link=LINK | {"copies": copies})


def made(protocol, network, task=None):
    return Problem.of(None, network, task, needs_task=False).protocol(protocol)


class Builder:
    """Each state is a dict from a party to its wire. Pauli corrections make no difference to a plan."""

    def __init__(self, network):
        self.links = [dict(zip(link.parties, link.wires, strict=True)) for link in network.links]

    def link(self, *ends):
        link = next(link for link in self.links if set(link) == set(map(str, ends)))
        self.links.remove(link)
        return link

    def fuse(self, first, second):
        (party,) = first.keys() & second.keys()
        qml.CNOT([first[party], second[party]])
        qml.measure(second[party])
        return second | first

    def swap(self, first, second):
        (party,) = first.keys() & second.keys()
        fused = self.fuse(first, second)
        qml.Hadamard(fused[party])
        qml.measure(fused.pop(party))
        return fused

    def check(self, kept, spent):
        for party in spent:
            qml.CNOT([kept[party], spent[party]])
        locc.accept(sum(qml.measure(wire) for wire in spent.values()) % 2 == 0)
        return kept


def built(network, recipe):
    return made(lambda: [wire for _, wire in sorted(recipe(Builder(network)).items())], network)


def grid_loops():
    def recipe(b):
        def square(start, one, other, end):
            return b.check(*(b.swap(b.link(start, via), b.link(via, end)) for via in (one, other)))

        return b.swap(square(0, 1, 3, 4), square(4, 5, 7, 8))

    return built(network_of(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))), recipe)


def nested_chain(links=32):
    def recipe(b):
        def pair(start, end):
            if end - start == 1:
                return b.check(b.link(start, end), b.link(start, end))
            middle = (start + end) // 2
            if end - start == 4:
                return b.check(*(b.swap(pair(start, middle), pair(middle, end)) for _ in range(2)))
            return b.swap(pair(start, middle), pair(middle, end))

        return pair(0, links)

    return built(network_of(nx.path_graph(links + 1), copies=4), recipe)


def checked_ghz():
    def recipe(b):
        ghz = b.fuse(b.fuse(b.check(b.link(0, 1), b.link(0, 1)), b.link(1, 2)), b.link(2, 3))
        return b.check(b.check(ghz, b.link(0, 3)), b.link(0, 2))

    return built(network_of(nx.complete_graph(4), copies=2), recipe)


def test_nested_loops_on_a_grid():
    assert plan_lines(grid_loops()) == [
        "Plan: spend 8 of 12 links: 0–1–4; 0–3–4; 4–5–8; 4–7–8.",
        "1. Swap at 1 for 0–4; at 3 for 0–4; at 5 for 4–8; at 7 for 4–8.",
        "2. Distil 2 pairs to 1 on 0–4, 4–8.",
        "3. Swap at 4 for 0–8.",
    ]


def test_a_long_chain_takes_a_few_lines():
    assert plan_lines(nested_chain()) == [
        "Plan: spend 128 of 128 links: 4 × 0–1–…–32.",
        "1. Distil 2 pairs to 1 on 0–1, 1–2, …, 31–32 (32 in all, each twice).",
        "2. Swap at 1, 2, 3 for 0–4; at 5, 6, 7 for 4–8; …; at 29, 30, 31 for 28–32 (8 in all, each twice).",
        "3. Distil 2 pairs to 1 on 0–4, 4–8, …, 28–32 (8 in all).",
        "4. Swap at 4, 8, 12, 16, 20, 24, 28 for 0–32.",
    ]


def test_a_ghz_state_is_fused_and_checked():
    assert plan_lines(checked_ghz())[1:] == [
        "1. Distil 2 pairs to 1 on 0–1.",
        "2. Fuse at 1, 2 for 0–1–2–3.",
        "3. Check 0–1–2–3 against 0–3, 0–2.",
    ]


def test_a_deep_plan_sums_up_its_middle():
    def recipe(b):
        pair = b.link(0, 1)
        for end in range(2, 21):
            pair = b.check(b.swap(pair, b.link(end - 1, end)), b.link(0, end))
        return pair

    lines = plan_lines(built(network_of(nx.wheel_graph(21)), recipe))
    assert len(lines) == 13 and lines[7] == "7–33. In between: swap 14 times, distil 13 times."


@pytest.mark.parametrize("seed", range(10))
def test_a_random_tree_of_swaps_and_checks_is_found_again(seed):
    rng, swaps, spent = random.Random(seed), Counter(), []

    def recipe(b):
        def pair(start, end, checks):
            if checks and rng.random() < 0.5:
                return b.check(pair(start, end, checks - 1), pair(start, end, checks - 1))
            if end - start == 1:
                spent.append(b.link(start, end))
                return spent[-1]
            swaps[str(middle := rng.randrange(start + 1, end))] += 1
            return b.swap(pair(start, middle, checks), pair(middle, end, checks))

        return pair(0, 6, 2)

    network = network_of(nx.path_graph(7), copies=4)
    plan = find_plan(built(network, recipe), network)
    assert {network.links[index].wires for index in plan.spent} == {tuple(own.values()) for own in spent}
    assert Counter(party for stage in plan.stages for verb, party in stage.sites if verb == "swap") == swaps
    checks = sum(len(stage.inputs) - 1 for stage in plan.stages if stage.kind == "distil")
    assert checks == len(spent) - 1 - swaps.total()


@pytest.mark.parametrize(
    ("graph", "copies", "task", "name", "lines"),
    [
        (nx.path_graph(2), 4, locc.Distill([0, 1]), "four_copy", ["Distil 4 pairs to 1 on 0–1."]),
        (nx.path_graph(2), 2, locc.Distill([0, 1]), "do_nothing", []),
        (nx.path_graph(40), 1, locc.Swap([0, 39]), "swap", ["Swap at 1, 2, …, 38 (38 parties) for 0–39."]),
        (nx.star_graph(3), 1, locc.Distill([1, 2, 3]), "fusion", ["Fuse at 0 for 1–2–3."]),
        (
            *(nx.path_graph(3), 2, locc.Swap([0, 2]), "distill_then_swap"),
            ["Distil 2 pairs to 1 on 0–1, 1–2.", "Swap at 1 for 0–2."],
        ),
        (
            *(nx.path_graph(2), 1, locc.SimulateChannel(0, 1), "teleportation"),
            ["Combine the input and 1 shared state by gates at 0."],
        ),
    ],
)
def test_named_protocols(graph, copies, task, name, lines):
    found = plan_lines(made(name, network_of(graph, copies), task))
    assert [line.partition(" ")[2] for line in found[1:]] == lines


def test_general_unitaries_are_not_called_swaps_or_checks():
    network = network_of(nx.path_graph(3), copies=2)

    def general():
        for party in network.parties:
            wires = network.wires(party)
            qml.QubitUnitary(unitary_group.rvs(2 ** len(wires), random_state=0), wires)
            locc.accept(sum(qml.measure(wire) for wire in wires[party != "1" :]) == 0)
        return ["0[0]", "2[0]"]

    assert plan_lines(made(general, network))[1:] == [
        "1. Combine 4 shared states by gates at 0, 1, 2 for 0–2."
    ]


def test_without_links_there_is_no_plan():
    assert plan_lines(locc.Protocol("idle", ())) == [] and plan_canvas(locc.Protocol("idle", ())) is None


def test_the_picture_has_unused_links_pale_and_marks_each_stage():
    axes = plan_canvas(grid_loops()).axes
    colours = Counter(to_hex(line.get_color()) for line in axes.lines)
    assert (colours[ACCENT], colours[FADED]) == (8, 4)
    texts = Counter(text.get_text() for text in axes.texts)
    assert (texts["swap (1)"], texts["distil (2)"], texts["swap (3)"]) == (4, 2, 1)
