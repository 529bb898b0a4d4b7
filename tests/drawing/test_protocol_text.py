import itertools
import operator
import re
from functools import reduce

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.drawing.lanes import lanes_of
from penny_locc.protocol.formulas import (
    as_parity,
    decision_tree,
    describe_condition,
    describe_value,
    true_paths,
)
from penny_locc.protocol.operations import coin
from penny_locc.protocol.steps import Measure, Select
from penny_locc.protocol.values import Computed, Outcome, compute, parity

BITS = [Outcome("a") for _ in range(40)]
NAMES = {bit: f"m{k}" for k, bit in enumerate(BITS)}


def pairs(copies):
    link = {"between": ["alice", "bob"], "state": "isotropic", "p": 0.8, "copies": copies}
    return locc.Network.from_dict({"parties": ["alice", "bob"], "links": [link]})


def made(protocol, network, task=None):
    return Problem.of(None, network, task, needs_task=False).protocol(protocol)


def chain_swap(length, channels="all"):
    graph = nx.path_graph(length)
    graph.graph["classical_channels"] = channels
    network = locc.Network(graph, default_link={"state": "bell"})
    return made("swap", network, locc.Swap([0, length - 1])), network


def test_dejmps_shows_lanes_messages_the_rule_and_the_outputs():
    assert made("dejmps", pairs(2), locc.Distill(["alice", "bob"])).draw().splitlines() == [
        "alice",
        "  alice[0] ──RX(π/2)───╭●───────── out",
        "  alice[1] ──RX(π/2)───╰X───M→m0──",
        "  sends m0 to bob",
        "bob  receives m0 from alice",
        "  bob[0]   ──RX(-π/2)──╭●───────── out",
        "  bob[1]   ──RX(-π/2)──╰X───M→m1──",
        "",
        "bob accepts if m0 == m1",
        "outputs: alice[0], bob[0]",
    ]


def test_a_correction_stands_after_the_measurement_that_it_reads():
    lines = made("teleportation", pairs(1), locc.SimulateChannel("alice", "bob")).draw().splitlines()
    assert lines[5].index("Z if m0") > lines[1].index("M→m0")


@pytest.mark.parametrize("channels", ["all", "links"])
def test_a_long_chain_fits_the_page_and_shows_the_messages_that_are_sent(channels):
    protocol, network = chain_swap(50, channels)
    text = protocol.draw()
    assert max(map(len, text.splitlines())) <= 100
    assert len(re.findall("M→m", text)) == 96
    sent = sorted((m.source.party, m.party) for m in compile_protocol(protocol, network).messages())
    assert sorted((m.bit.party, m.receiver) for m in lanes_of(protocol).messages) == sent


def test_a_block_for_each_history_is_one_box_and_says_what_it_hides():
    a, b = (tuple(pairs(8).wires(party)) for party in ("alice", "bob"))
    bits = tuple(Outcome("alice") for _ in range(6))
    steps = [Measure(wire, bit) for wire, bit in zip(a, bits, strict=False)]
    steps.append(Select(unitary_group.rvs(4, size=64, random_state=0), b[:2], bits))
    text = locc.Protocol("learned", tuple(steps)).draw()
    assert text.count("U0(m0 m1 m2 m3 m4 m5)") == 2
    assert "U1(" not in text
    assert "entries are not shown" in text


def test_a_block_that_reads_long_parities_names_them():
    bits = [Outcome("bob") for _ in range(40)]
    steps = [Measure("bob[1]", bit) for bit in bits]
    reads = (parity(bits[::2]), parity(bits[1::2]))
    steps.append(Select(unitary_group.rvs(2, size=4, random_state=0), ("bob[0]",), reads))
    text = locc.Protocol("learned", tuple(steps)).draw()
    assert "U0(c0 c1)" in text
    assert "c1: m1 ^ m3 ^ m5" in text


def test_a_long_circuit_wraps_and_says_what_it_leaves_out():
    text = made(lambda: [qml.RX(0.12345, "alice[0]") for _ in range(500)].pop(), pairs(1)).draw()
    hidden = int(re.search(r"and (\d+) more operations", text)[1])
    assert text.count("RX(0.123)") + hidden == 500
    assert "rounded" in text
    assert max(map(len, text.splitlines())) <= 100


def test_an_empty_protocol_says_so():
    assert locc.Protocol("idle", ()).draw() == "The protocol does nothing."


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        (lambda a, b, c, d: a == c and b != d, "m0 == m2 and m1 ^ m3"),
        (lambda a, b, c, d: a ^ b ^ d, "m0 ^ m1 ^ m3"),
        (lambda a, b, c, d: not a ^ b ^ d, "(m0 ^ m1 ^ m3) == 0"),
        (lambda a, b, c, d: a and not c, "m0 m2 == 10"),
        (lambda a, b, c, d: a or b, "m0 m1 != 00"),
        (lambda a, b, c, d: a + b + c == 1, "m0 m1 m2 in {001, 010, 100}"),
        (lambda a, b, c, d: True, "always"),
        (lambda a, b, c, d: False, "never"),
    ],
)
def test_conditions_read_as_people_write_them(rule, text):
    assert describe_condition(compute(rule, *BITS[:4]), NAMES) == text


def test_a_guess_lists_its_cases():
    guess = compute(lambda a, b: 2 * a * b + (a != b), *BITS[:2])
    assert describe_value(guess, NAMES) == "0 if m0 m1 == 00; 2 if m0 m1 == 11; else 1"


def test_a_long_sum_modulo_two_is_a_parity():
    total = reduce(lambda a, b: compute(operator.add, a, b), BITS)
    form = as_parity(compute(lambda n: (n + 1) % 2, total))
    assert (form.bits, form.constant) == (tuple(BITS), 1)
    assert as_parity(compute(lambda n: n == 1, total)) is None
    assert as_parity(parity([*BITS, BITS[0]])).bits == tuple(BITS[1:])


def test_parities_and_trees_agree_with_every_table_of_three_bits():
    rows = list(itertools.product((0, 1), repeat=3))
    found = 0
    for entries in itertools.product((0, 1), repeat=8):
        condition = Computed(tuple(BITS[:3]), np.reshape(entries, (2, 2, 2)))
        form, paths = as_parity(condition), true_paths(decision_tree(condition))
        found += form is not None
        for row, entry in zip(rows, entries, strict=True):
            known = dict(zip(BITS, row, strict=False))
            assert sum(path.items() <= known.items() for path in paths) == entry
            assert form is None or (sum(known[bit] for bit in form.bits) + form.constant) % 2 == entry
    assert found == 16


def test_a_coin_is_named_with_its_probability_and_is_never_sent():
    def mixed():
        heads = coin(0.25)
        for party in ("alice", "bob"):
            qml.cond(heads, qml.CNOT)([f"{party}[0]", f"{party}[1]"])
        locc.accept(~heads | (qml.measure("alice[1]") == qml.measure("bob[1]")))

    text = locc.draw(made(mixed, pairs(2), locc.Distill(["alice", "bob"])))
    assert text.count("X if c0") == 2 and "sends m0 to bob" in text and "sends c0" not in text
    assert "c0 is a coin that all share beforehand: 1 with probability 0.25" in text
    assert "A shared coin decides" in text


def test_a_small_memory_has_a_row_for_each_place():
    def pumping():
        for k in (1, 2, 3):
            for party in ("alice", "bob"):
                qml.CNOT([f"{party}[0]", f"{party}[{k}]"])
            locc.accept(qml.measure(f"alice[{k}]") == qml.measure(f"bob[{k}]"))

    network = pairs(4).to_dict() | {"parties": {"alice": {"memory": 2}, "bob": {}}}
    lanes = lanes_of(made(pumping, network, locc.Distill(["alice", "bob"])))
    assert (len(lanes.wires["alice"]), len(lanes.wires["bob"])) == (2, 4)
    reused = [cell.labels.get("alice[1]") for cell in sorted(lanes.cells, key=lambda cell: cell.column)]
    assert " ".join(filter(None, reused)) == "▷alice[1] X M→m0 ▷alice[2] X M→m2 ▷alice[3] X M→m4"


def test_a_topologys_labels_name_the_parties():
    cities = {0: {"label": "Delft"}, 1: {"label": "Leiden"}, 2: {"label": "Amsterdam"}}
    links = [{"between": [k, k + 1], "state": "bell"} for k in (0, 1)]
    network = locc.Network.from_dict({"parties": cities, "links": links})
    text = made("swap", network, locc.Swap([0, 2])).draw()
    assert "Swap at Leiden for Delft–Amsterdam" in text and "from Leiden" in text and "  1[0] " in text
    assert "Delft (0)" in locc.draw(network) and "Leiden ── Amsterdam" in locc.draw(network)
