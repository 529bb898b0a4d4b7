import json

import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.network import Network, read_ensemble, read_state

pytestmark = pytest.mark.filterwarnings("error")

AB = ["a", "b"]


def network(between=AB, **fields):
    return Network.from_dict({"parties": between, "links": [{"between": between, **fields}]})


def random_ket(size):
    ket = np.random.default_rng(size).normal(size=(size, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


@pytest.mark.parametrize("d", [3, 4, 5])
def test_isotropic_qudits_lie_in_the_lowest_levels(d):
    (link,) = network(state="isotropic", fidelity=0.7, dimension=d).links
    phi = np.outer(np.eye(d), np.eye(d)) / d
    assert np.allclose(link.qudit_matrix, 0.7 * phi + 0.3 * (np.eye(d * d) - phi) / (d * d - 1))
    assert (link.fidelity, link.dimensions) == (pytest.approx(0.7), (d, d))
    populations = link.state.diagonal().real.reshape(2 ** len(link.wires_of("a")), -1)
    assert populations[:d, :d].sum() == pytest.approx(1)


def test_holders_may_differ():
    ket = random_ket(6)
    made = network(vector=ket, dimension=[2, 3])
    (link,) = made.links
    assert (link.wires_of("a"), link.wires_of("b")) == (("a[0]",), ("b[0]", "b[1]"))
    padded = np.insert(ket, [3, 6], 0)
    assert np.allclose(link.state, np.outer(padded, padded.conj()))
    given = made.with_inputs([(["b", "a"], read_state({"vector": ket, "dimension": [3, 2]}, ["b", "a"]))])
    assert given.links[0].wires == ("b[0]", "b[1]", "a[0]")


@pytest.mark.parametrize(
    ("size", "holders", "dimensions", "version"),
    [(9, 2, (3, 3), 2), (25, 2, (5, 5), 2), (27, 3, (3, 3, 3), 2), (16, 2, (4, 4), 1), (64, 3, (4, 4, 4), 1)],
)
def test_a_size_with_one_meaning_needs_no_dimension(size, holders, dimensions, version):
    made = network(list("abc")[:holders], vector=random_ket(size))
    saved = json.loads(json.dumps(made.to_dict()))
    assert (made.links[0].dimensions, saved["version"]) == (dimensions, version)
    assert Network.from_dict(saved).links[0].state.tobytes() == made.links[0].state.tobytes()


@pytest.mark.parametrize(("size", "holders"), [(6, 2), (8, 2), (36, 2), (81, 2), (12, 3), (16, 3)])
def test_a_size_with_several_meanings_is_refused(size, holders):
    with pytest.raises(InputError, match=r"more than one way\. Set `dimension`"):
        read_state(random_ket(size), list("abc")[:holders])


@pytest.mark.parametrize("d", [3, 4])
def test_depolarizing_acts_in_the_true_dimension(d):
    noisy = read_state({"state": "bell", "dimension": d, "noise": {"channel": "depolarizing", "p": 0.1}}, AB)
    assert np.allclose(noisy.matrix, read_state({"state": "isotropic", "dimension": d, "p": 0.81}, AB).matrix)


def test_each_holder_takes_channels_of_its_own_size():
    ket, shift = random_ket(6), np.roll(np.diag([1, 1j, -1]), 1, axis=0)
    noise = [{"channel": "kraus", "kraus": [shift], "at": "a"}, {"channel": "bit_flip", "p": 1, "at": "b"}]
    moved = np.kron(shift, [[0, 1], [1, 0]]) @ ket
    state = read_state({"vector": ket, "dimension": [3, 2], "noise": noise}, AB)
    assert np.allclose(state.qudit_matrix, np.outer(moved, moved.conj()))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"state": "bell", "dimension": 1}, "dimension.*two or more"),
        ({"state": "bell", "dimension": 2.5}, "dimension.*whole"),
        ({"state": "bell", "dimension": [3]}, "dimension.*one for each"),
        ({"state": "psi-", "dimension": 3}, "of qubits"),
        ({"state": "s_state", "p": 0.5, "dimension": 3}, "Remove `dimension`"),
        ({"vector": random_ket(16), "dimension": 3}, "3 × 3 = 9"),
        ({"state": "bell", "dimension": 3, "noise": {"channel": "dephasing", "p": 0.1}}, "for a qubit"),
        ({"state": "bell", "dimension": 3, "noise": {"channel": "kraus", "kraus": [np.eye(2)]}}, "3×3"),
    ],
)
def test_what_is_no_qudit_state_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        network(**fields)


def test_the_qubit_limit_comes_before_any_matrix():
    with pytest.raises(TooLargeError, match="dimension"):
        network(state="bell", dimension=10**9)


def test_isotropic_qutrits_are_entangled_only_above_a_third():
    network(state="isotropic", fidelity=0.334, dimension=3)
    with pytest.warns(LoccWarning, match="not entangled"):
        network(state="isotropic", fidelity=0.333, dimension=3)


def test_werner_is_isotropic_and_says_so_where_the_two_differ():
    assert network(state="Werner", p=0.7).to_dict() == network(state="isotropic", p=0.7).to_dict()
    with pytest.warns(LoccWarning, match="read as the isotropic"):
        network(state="werner", p=0.7, dimension=3)


@pytest.mark.parametrize(
    ("name", "overlaps"), [("trine", (15 * np.eye(3) + 1) / 16), ("domino", np.eye(9)), ("tiles", np.eye(5))]
)
def test_ready_ensembles_have_their_overlaps(name, overlaps):
    matrices = [state.matrix for state in read_ensemble(name, AB)]
    assert np.allclose(np.einsum("iab,jba->ij", matrices, matrices), overlaps)


def test_what_the_tiles_leave_is_ppt():
    rest = (np.eye(9) - sum(state.qudit_matrix for state in read_ensemble("Tiles", AB))) / 4
    with pytest.warns(LoccWarning, match="bound entangled"):
        network(matrix=rest)
    with pytest.raises(InputError, match="Did you mean 'domino'"):
        read_ensemble("dominoes", AB)
