import math

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

from penny_locc.errors import InputError, LoccWarning
from penny_locc.network import Network, read_channel
from penny_locc.reading.documents import parse_document

pytestmark = pytest.mark.filterwarnings("error")


def read(party="", link="state: bell", top=""):
    text = f"parties: {{a: {{{party}}}, b: }}\nlinks: [{{between: [a, b], {link}}}]\n{top}"
    return Network.from_dict(parse_document(text, "net.yaml"))


@pytest.mark.parametrize(
    ("spelled", "plain"),
    [
        ({"link": "fidelity: 0.9"}, {"link": "state: isotropic, fidelity: 0.9"}),
        ({"link": "fidelity: 0.9", "top": "default_link: bell"}, {"link": "state: isotropic, fidelity: 0.9"}),
        (
            {"link": "copies: 1", "top": "default_link: {fidelity: 0.9}"},
            {"link": "state: werner, fidelity: 0.9"},
        ),
        ({"link": "state: Psi_Minus"}, {"link": "state: ψ-"}),
        ({"link": "state: bell, dimension: [2, 2], time: 0, herald_probability: 1"}, {}),
        ({"party": "t1: .inf, t2: Infinity, memory: inf"}, {}),
        ({"party": "T1: .Inf, T2: 1"}, {"party": "t2: 1"}),
        (
            {"link": "state: bell, noise: [{channel: PhaseFlip, p: 0.1}, {channel: depolarising, p: 0.1}]"},
            {"link": "state: bell, noise: [{channel: dephasing, p: 0.1}, {channel: depolarizing, p: 0.1}]"},
        ),
    ],
)
def test_ordinary_spellings_are_saved_as_version_1(spelled, plain):
    assert read(**spelled).to_dict() == read(**plain).to_dict()
    assert read(**spelled).to_dict()["version"] == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"party": "memory: 3"},
        {"party": "label: Delft, position: [4.4, 52]", "top": "classical_channels: [[Delft, b]]"},
        {"link": "state: bell, time: 1e-3"},
        {"link": "state: bell, herald_probability: 0.5"},
        {"link": "state: bell, dimension: 4"},
    ],
)
def test_new_keys_are_saved_as_version_2(fields, tmp_path):
    network = read(**fields)
    network.save(tmp_path / "net.yaml")
    again = Network.load(tmp_path / "net.yaml")
    assert again.to_dict() == network.to_dict() != read().to_dict()
    assert (again.to_dict()["version"], again.party("a")) == (2, network.party("a"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"party": "memory: 0"}, "a.memory.*at least one"),
        ({"party": "memory: 2, ancillas: 3"}, "a.memory.*3 `ancillas`"),
        ({"party": "t1: 1, t2: .inf"}, "a.t2.*twice t1"),
        ({"party": "t1: -.inf"}, "a.t1"),
        ({"link": "state: bell, time: -1"}, "time.*seconds"),
        ({"link": "state: bell, time: 1 ms"}, "time.*no unit"),
        ({"link": "p: 0.9"}, "no `state`"),
        ({"link": "p: 0.9", "top": "default_link: psi-"}, "use the state isotropic"),
    ],
)
def test_bad_values_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        read(**fields)


def test_a_party_may_be_named_like_a_setting():
    assert Network.from_dict({"parties": {"memory": None, "label": None}}).parties == ("memory", "label")
    assert Network.from_dict(Network(nx.empty_graph(["t1", "t2"])).to_dict()).parties == ("t1", "t2")
    with pytest.raises(InputError, match="Indent"):
        Network.from_dict({"parties": {"a": None, "memory": 3}})


def test_a_graph_in_python_takes_the_new_keys_as_they_are():
    graph = nx.Graph([("a", "b", {"fidelity": 0.9, "time": 0.1, "dimension": 3})])
    graph.add_node("a", memory=3, t1=math.inf, t2=1)
    network = Network(graph)
    assert (network.party("a").memory, network.links[0].time, network.links[0].dimensions) == (3, 0.1, (3, 3))
    graph.add_node("b", memroy=3)
    with pytest.warns(LoccWarning, match="did you mean memory"):
        Network(graph)
    graph.add_node("a", memory=0)
    with pytest.raises(InputError, match="at least one"):
        Network(graph)


@pytest.mark.parametrize(
    "operation",
    [
        qml.AmplitudeDamping(0.3, 0),
        qml.PhaseFlip(0.3, 0),
        qml.BitFlip(0.3, 0),
        qml.DepolarizingChannel(0.9, 0),
        qml.GeneralizedAmplitudeDamping(0.2, 0.6, 0),
        qml.RX(0.4, 0),
    ],
    ids=lambda operation: operation.name,
)
def test_pennylane_channels_act_as_on_its_own_device(operation):
    rho = np.array([[0.7, 0.2 - 0.3j], [0.2 + 0.3j, 0.3]])
    tape = qml.tape.QuantumScript([qml.QubitDensityMatrix(rho, 0), operation], [qml.density_matrix(0)])
    kraus = read_channel(read_channel(operation).spec).kraus
    assert np.allclose(sum(k @ rho @ k.conj().T for k in kraus), qml.device("default.mixed").execute(tape))


@pytest.mark.parametrize(
    ("channel", "message"), [(qml.AmplitudeDamping, "needs its parameters"), (qml.CNOT([0, 1]), "2×2")]
)
def test_other_operations_are_refused(channel, message):
    with pytest.raises(InputError, match=message):
        read_channel(channel)
