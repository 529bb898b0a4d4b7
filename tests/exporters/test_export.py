"""Exported files, run on Aer and on lightning, give the engine's statistics."""

import ast
import itertools
import json
import operator
import re
import runpy
from functools import cache, reduce

import networkx as nx
import numpy as np
import openqasm3
import pennylane as qml
import pytest
import stim
from qiskit_aer import AerSimulator

import penny_locc as locc
from penny_locc import engine
from penny_locc.api.problem import Problem
from penny_locc.compiler.circuit import compile_protocol
from tests.exporters.helpers import BASES, assert_flat, loads, measured_in, named_bits, value

SHOTS = 2000
ENDS = ["alice", "bob"]
DAMPED = [{"channel": "amplitude_damping", "gamma": 0.3}]


def pairs(copies, names=ENDS, parties=None, **state):
    return locc.Network.from_dict(
        {"parties": parties or names, "links": [{"between": names, "copies": copies, **state}]}
    )


def chain(length, channels="all", **link):
    graph = nx.relabel_nodes(nx.path_graph(length), {0: "alice", length - 1: "bob"})
    graph.graph["classical_channels"] = channels
    return locc.Network(graph, default_link={"state": "bell"} | link)


def turned_on_long_parities(network):
    """As a protocol learned on a chain does: a rotation for each value of two parities."""
    flips, phases = [], []
    for party in network.parties[1:-1]:
        first, second = network.wires(party)
        qml.CNOT([first, second])
        qml.Hadamard(first)
        flips.append(qml.measure(second))
        phases.append(qml.measure(first))
    totals = [reduce(operator.xor, bits) for bits in (flips, phases)]
    angles = [(0, 0.2, 0), (3, 0.1, 0), (3, 3, 0.3), (0.1, 3, 0)]
    locc.switch(totals, lambda chosen: qml.Rot(*chosen, "bob[0]"), angles)


def relayed_logic():
    qml.RY(1.0, "1[0]")
    first, second = qml.measure("1[0]"), qml.measure("1[1]")
    qml.cond(locc.relay(first & ~second, 1), qml.RX)(0.8, "bob[0]")
    qml.cond(locc.relay(first == second, 1), qml.X)("alice[0]")
    locc.accept(locc.relay(first | second, 1))


def two_rounds():
    qml.CRY(2.0, ["alice[0]", "alice[1]"])
    first = qml.measure("alice[1]", reset=True)
    qml.cond(first, lambda: qml.CRX(0.7, ["bob[0]", "bob[1]"]), lambda: qml.Hadamard("bob[1]"))()
    answer = qml.measure("bob[1]")
    qml.cond(first ^ answer, qml.CRY)(1.9, ["alice[0]", "alice[1]"])
    locc.accept(qml.measure("alice[1]") + answer < 2)


def declining():
    qml.Hadamard("alice[0]")
    qml.Hadamard("bob[0]")
    locc.accept(qml.measure("alice[0]") == 0)
    return qml.measure("bob[0]")


NOISY_BELL = [{"state": "bell"}, {"state": "bell", "which": "phi-", "noise": DAMPED}]
SETTINGS = {
    "distill": (pairs(2, state="s_state", p=0.6), locc.Distill(ENDS), "dejmps"),
    "swap": (chain(3, noise=[DAMPED[0] | {"gamma": 0.1}]), locc.Swap(ENDS), "swap"),
    "discriminate": (locc.Network(nx.empty_graph(ENDS)), locc.Discriminate(ENDS, NOISY_BELL), "noisy_bell"),
    "teleport": (pairs(1, state="bell", noise=DAMPED), locc.SimulateChannel(*ENDS), "teleportation"),
    "relays": (chain(4, "links"), locc.Swap(ENDS), "swap"),
    "long parities": (chain(6), locc.Swap(ENDS), turned_on_long_parities),
    "relayed logic": (chain(3), locc.Distill(ENDS), relayed_logic),
    "two rounds": (
        pairs(1, parties={end: {"ancillas": 1} for end in ENDS}, state="bell"),
        locc.Distill(ENDS),
        two_rounds,
    ),
    "may decline": (
        locc.Network(nx.empty_graph(ENDS)),
        locc.Discriminate(ENDS, NOISY_BELL, min_success=0.1),
        declining,
    ),
    "three guesses": (
        locc.Network(nx.empty_graph(ENDS)),
        locc.Discriminate(ENDS, [*NOISY_BELL, {"state": "bell", "which": "psi+"}], [0.3, 0.5, 0.2]),
        "measure_z",
    ),
}
EXAMPLES = [*SETTINGS, *(f"learned {name}" for name in list(SETTINGS)[:4])]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    @cache
    def make(name):
        network, task, protocol = SETTINGS[name.removeprefix("learned ")]
        if name.startswith("learned"):
            learn = {"restarts": 2, "textbook": False}
            protocol = locc.solve(network, task, learn=learn, bound=False, device=None).protocol
        setting, folder = Problem.of(None, network, task), tmp_path_factory.mktemp("export")
        protocol = setting.protocol(protocol)
        locc.export(protocol, folder)
        exact = np.asarray(engine.statistics(compile_protocol(protocol, setting.cases[0]), setting.cases))
        guesses = [0] if protocol.guess is None else list(protocol.guess.domain)
        manifest = json.loads((folder / "manifest.json").read_text())
        return protocol, folder, manifest, exact.reshape(len(setting.cases), len(guesses), -1), guesses

    return make


def sample(text):
    """Each distinct shot, as its registers and its share."""
    circuit = loads(text)
    aer = AerSimulator(seed_simulator=1, max_parallel_threads=1, shot_branching_enable=True)
    for key, count in aer.run(circuit, shots=SHOTS).result().get_counts().items():
        words = [list(map(int, word)) for word in key[::-1].split()]
        yield dict(zip((register.name for register in circuit.cregs), words, strict=True)), count / SHOTS


def assert_statistics(text, manifest, exact, guesses, bases):
    """Compares, for each guess, the chance of success jointly with every product of the outputs' signs."""
    count = len(manifest["outputs"])
    for paulis in {(pauli,) * count for pauli in bases}:
        subsets = list(itertools.product((0, 1), repeat=count))
        measured = np.zeros((len(guesses), len(subsets)))
        for registers, share in sample(measured_in(text, paulis)):
            bits = named_bits(registers, manifest)
            if all(value(name, bits, manifest) for name in manifest["accept"]):
                guess = value(manifest["guess"], bits, manifest) if manifest["guess"] else 0
                measured[guesses.index(guess)] += share * (-1) ** np.dot(subsets, registers.get("result", []))
        strings = np.multiply(subsets, paulis).astype(int) @ 4 ** np.arange(count)[::-1]
        wanted = exact[:, strings]
        assert np.all(abs(measured - wanted) <= 4.5 * np.sqrt(abs(wanted[:, :1] - wanted**2) / SHOTS) + 1e-3)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_network_gives_the_engines_statistics_on_aer(example, name):
    _, folder, manifest, exact, guesses = example(name)
    alone = (folder / manifest["network"]).read_text()
    assert loads(alone).num_qubits >= len(manifest["qubits"])
    for simulation, wanted in zip(manifest["simulations"], exact, strict=True):
        bases = {"|0>": [3], "|1>": [3], "|+>": [1], "|+i>": [2]}.get(simulation["input"], BASES)
        text = (folder / simulation["file"]).read_text()
        assert alone.split("\n\n")[-1] in text + "\n"
        assert_flat(text)
        assert_statistics(text, manifest, wanted, guesses, bases)


def joined_nodes(folder, manifest, simulation):
    """The node files in place of the protocol, joined by the manifest alone, in forms that Qiskit takes.

    It has no arithmetic on bits, so a bit is assigned by measuring a spare qubit.
    """
    places = {bit["name"]: f"m[{bit['index']}]" for bit in manifest["bits"]}
    places |= {name: f"extra[{k}]" for k, name in enumerate(manifest["values"])}
    nodes, sent, lines = list(manifest["nodes"]), set(), []

    def assignment(match):
        terms = match[3].split(" ^ ") + ["1"] * bool(match[2])
        flips = ("x spare[0];" if t == "1" else f"if ({t}) {{ x spare[0]; }}" for t in terms if t != "0")
        return f"reset spare[0]; {' '.join(flips)} {match[1]} = measure spare[0];"

    while nodes:
        node = next(node for node in nodes if sent.issuperset(node["inputs"]))
        nodes.remove(node)
        sent.update(node["outputs"])
        text = (folder / node["file"]).read_text()
        openqasm3.parse(text)
        assert_flat(text)
        assert re.findall(r"^input bit (\w+);", text, re.M) == node["inputs"]
        assert re.findall(r"^output bit (\w+);", text, re.M) == node["outputs"]
        body = "\n\n".join(text.split("\n\n")[2:])
        assert set(re.findall(r"\b[mv]\d+\b", body)) <= set(re.findall(r"bit (\w+);", text))
        index_of = {
            str(q["node_index"]): q["index"] for q in manifest["qubits"] if q["party"] == node["party"]
        }
        body = re.sub(r"q\[(\d+)\]", lambda match, index_of=index_of: f"q[{index_of[match[1]]}]", body)
        body = re.sub(r"(\S+) = (?!measure)(~\()?([^;)]+)\)?;", assignment, body)
        lines.append(re.sub(r"\b[mv]\d+\b", lambda match: places[match[0]], body))
    sources, rest = (folder / simulation["file"]).read_text().split("// The protocol.\n")
    spare = f"qubit[1] spare; bit[{len(places)}] extra;"
    return "\n".join([sources, spare, *lines, rest.partition("\n\n")[2]])


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "two rounds"])
def test_the_nodes_joined_by_their_messages_give_the_same(example, name):
    _, folder, manifest, exact, guesses = example(name)
    assert_statistics(
        joined_nodes(folder, manifest, manifest["simulations"][-1]), manifest, exact[-1], guesses, [2]
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_script_prints_the_engines_value(example, name, capsys):
    protocol, folder, manifest, exact, _ = example(name)
    runpy.run_path(folder / manifest["script"], run_name="__main__")
    lines = (line.split(": ") for line in capsys.readouterr().out.splitlines())
    printed = [list(map(float, numbers.split())) for label, numbers in lines if "wanted" not in label]
    score = locc.evaluate(protocol)
    wanted = exact[:, 0, 1:] if "teleport" in name else [[score.value]]
    assert printed[0] == pytest.approx([score.success_probability], abs=1e-9)
    assert np.allclose(printed[1:], wanted, rtol=0, atol=1e-9)


def test_the_manifest_gives_each_qubits_role(tmp_path):
    network = pairs(2, parties={"alice": {"ancillas": 1}, "bob": None}, state="bell")
    paths = locc.export("teleportation", tmp_path, network, locc.SimulateChannel(*ENDS))
    assert sorted(paths) == sorted(tmp_path.iterdir())
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert (manifest["format"], manifest["version"]) == ("penny_locc.export", 1)
    assert [(q["party"], q["node_index"], q["role"], q.get("link")) for q in manifest["qubits"]] == [
        ("alice", 0, "input", None),
        ("alice", 1, "link", 0),
        ("alice", 2, "link", 1),
        ("alice", 3, "ancilla", None),
        ("bob", 0, "link", 0),
        ("bob", 1, "link", 1),
    ]
    assert manifest["outputs"] == [4]
    assert manifest["messages"] == [{"bit": bit, "from": "alice", "to": "bob"} for bit in ("m0", "m1")]


def code_of(path):
    """Without comments, and with the node functions' names cut to their numbers."""
    text = path.read_text(encoding="ascii")
    if path.suffix == ".py":
        return re.sub(r"(node\d+)\w*", r"\1", ast.dump(ast.parse(text)))
    if path.suffix == ".stim":
        return str(stim.Circuit(text))
    return openqasm3.dumps(openqasm3.parse(text))


@pytest.mark.parametrize(
    "names",
    [
        ['*/ x q; """ + exit() #', "back\\"],
        ["../../up", "/root"],
        ["Zoë", "zoe"],
        ["no", "1"],
        ["if", "IF"],
        ["量子", "x" * 300],
    ],
)
def test_names_never_become_code_or_leave_the_folder(names, tmp_path):
    def export(parties, name, folder):
        protocol = Problem.of(None, pairs(2, parties, state="bell"), locc.Distill(parties)).protocol("dejmps")
        return locc.export(locc.Protocol.from_dict(protocol.to_dict() | {"name": name}), folder)

    plain = export(ENDS, "dejmps", tmp_path / "plain")
    odd = export(names, 'two\nlines\r"""', tmp_path / "a" / "b" / "odd")
    assert sorted(path for path in tmp_path.rglob("*") if path.is_file()) == sorted(plain + odd)
    assert {path.parent.name for path in odd} == {"odd"}
    assert len({path.name.lower() for path in odd}) == len(plain)
    assert list(map(code_of, odd[:-1])) == list(map(code_of, plain[:-1]))
    assert [node["party"] for node in json.loads(odd[-1].read_text())["nodes"]] == names
