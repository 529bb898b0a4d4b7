import json

import numpy as np
import pytest
from pennylane.math import reduce_dm

from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.network import Network, read_channel, read_state
from penny_locc.network.linalg import permute_qubits

pytestmark = pytest.mark.filterwarnings("error")

PAIR = ["alice", "bob"]
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
KETS = {"phi+": [1, 0, 0, 1], "psi+": [0, 1, 1, 0], "phi-": [1, 0, 0, -1], "psi-": [0, 1, -1, 0]}
BELL = {name: np.outer(ket, ket) / 2 for name, ket in KETS.items()}


def random_state(size, seed, rank=None):
    root = np.random.default_rng(seed).normal(size=(size, rank or size, 2)) @ [1, 1j]
    return root @ root.conj().T / np.vdot(root, root).real


def link(between=PAIR, **fields):
    return Network.from_dict({"parties": between, "links": [{"between": between, **fields}]}).links[0]


def close(a, b):
    return np.allclose(a, b, rtol=0, atol=1e-14)


@pytest.mark.parametrize("which", BELL)
def test_bell_states(which):
    assert close(read_state(which, PAIR).matrix, BELL[which])
    assert link(state="bell", which=which).fidelity == pytest.approx(1)


@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_isotropic_and_s_states_follow_their_definitions(p):
    isotropic = p * BELL["phi+"] + (1 - p) * np.eye(4) / 4
    assert close(read_state({"state": "isotropic", "p": p}, PAIR).matrix, isotropic)
    assert close(read_state({"state": "isotropic", "fidelity": (1 + 3 * p) / 4}, PAIR).matrix, isotropic)
    s_state = p * BELL["phi+"] + np.diag([1 - p, 0, 0, 0])
    assert close(read_state({"state": "s_state", "p": p}, PAIR).matrix, s_state)


def test_bell_diagonal_weights_are_phi_plus_psi_plus_phi_minus_psi_minus():
    weights = [0.6, 0.25, 0.1, 0.05]
    state = link(state="bell_diagonal", weights=weights).state
    assert close([np.trace(state @ bell) for bell in BELL.values()], weights)


def test_marginals_of_ghz_and_w():
    assert close(reduce_dm(read_state("ghz", list("abc")).matrix, [0, 2]), np.diag([0.5, 0, 0, 0.5]))
    assert close(reduce_dm(read_state("w", list("abcd")).matrix, [1]), np.diag([0.75, 0.25]))


def test_a_graph_state_has_its_stabilisers():
    state = read_state({"state": "graph", "edges": [["a", "b"], ["a", "c"]]}, list("abc")).matrix
    for a, b, c in [(X, Z, Z), (Z, X, np.eye(2)), (Z, np.eye(2), X)]:
        assert close(np.trace(state @ np.kron(a, np.kron(b, c))), 1)


def test_channel_conventions():
    rho, p = random_state(2, 0), 0.3
    expected = {
        "depolarizing": (1 - p) * rho + p * np.eye(2) / 2,
        "dephasing": (1 - p) * rho + p * Z @ rho @ Z,
        "bit_flip": (1 - p) * rho + p * X @ rho @ X,
    }
    for name, result in expected.items():
        assert close(sum(k @ rho @ k.conj().T for k in read_channel({"channel": name, "p": p}).kraus), result)
    assert close(read_channel("identity").kraus, [np.eye(2)])


def test_damping_one_half_of_a_bell_pair():
    damped = link(state="bell", noise=[{"channel": "amplitude_damping", "gamma": 0.2, "at": "bob"}])
    assert close(damped.state.diagonal(), [0.5, 0, 0.1, 0.4])
    assert damped.fidelity == pytest.approx((1 + np.sqrt(0.8)) ** 2 / 4)


def test_depolarizing_both_halves_gives_an_isotropic_state():
    noisy = link(state="bell", noise={"channel": "depolarizing", "p": 0.1})
    assert close(noisy.state, link(state="isotropic", p=0.81).state)


def test_complex_kraus_noise_acts_on_every_qubit_of_its_party():
    rho, gate = random_state(16, 1), (np.eye(2) + 1j * X + 1j * Y + 1j * Z) / 2
    noise = [{"channel": "kraus", "operators": [gate], "at": "bob"}]
    full = np.kron(np.eye(4), np.kron(gate, gate))
    assert close(read_state({"matrix": rho, "noise": noise}, PAIR).matrix, full @ rho @ full.conj().T)


def test_permutation_of_a_product():
    a, b, c = (random_state(2, seed) for seed in range(3))
    product = np.kron(a, np.kron(b, c))
    assert close(permute_qubits(product, [2, 0, 1]), np.kron(c, np.kron(a, b)))


@pytest.mark.parametrize("entry", ["0.48+0.64j", "0.48 + 0.64 i", "(12/25+6.4e-1J)", 0.48 + 0.64j])
def test_complex_entries(entry):
    assert close(read_state([0.6, 0, 0, entry], PAIR).matrix[3, 0], 0.6 * (0.48 + 0.64j))


@pytest.mark.parametrize(("entry", "value"), [("i", 1j), ("−j", -1j), ("-1e0i", -1j), ("-1", -1)])
def test_bare_imaginary_units(entry, value):
    assert complex(read_state([0, entry], ["alice"]).spec["vector"][1]) == value


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_typed_to_three_decimals_is_corrected_once(seed):
    exact = random_state(4, seed, rank=1)
    with pytest.warns(LoccWarning, match="negative eigenvalue.*moved by.*order is taken as alice, bob"):
        state = read_state(exact.round(3), PAIR)
    assert np.abs(state.matrix - exact).max() < 2e-3
    assert np.linalg.eigvalsh(state.matrix)[0] > -1e-14
    assert close(state.matrix.trace(), 1)
    assert read_state(json.loads(json.dumps(state.spec)), PAIR).matrix.tobytes() == state.matrix.tobytes()


@pytest.mark.parametrize(
    "spec",
    [
        [0.707, 0, 0, "0.707i"],
        {"state": "bell_diagonal", "weights": [0.7, 0.1, 0.1, 0.099]},
        {
            "state": "bell",
            "noise": {"channel": "kraus", "kraus": [[[1, 0], [0, 0.894]], [[0, 0.447], [0, 0]]]},
        },
    ],
)
def test_other_rounded_input_is_corrected_once(spec):
    with pytest.warns(LoccWarning):
        state = read_state(spec, PAIR)
    assert close(state.matrix.trace(), 1)
    assert read_state(json.loads(json.dumps(state.spec)), PAIR).matrix.tobytes() == state.matrix.tobytes()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (np.eye(4) / 2, "trace is 2"),
        (np.diag([1.1, -0.1, 0, 0]), "negative eigenvalue -0.1"),
        (np.triu(BELL["phi+"]), "Hermitian"),
        (np.eye(8) / 8, "size 8"),
        (np.eye(3) / 3, "size 3"),
        ([1, 0, 0, 1], "squared norm is 2"),
        ([1, 0, 0, float("nan")], r"\[3\].*finite"),
        (np.array([1, 0, 0, np.inf]), "finite"),
        ([True, 0, 0, 0], "not a real number"),
        ([[1, 0], [0]], "2 entries"),
        ([], "empty"),
        ("ghz", "three or more"),
        ("isotropc", "Did you mean 'isotropic'"),
        ({"state": "isotropic", "p": 0.7, "fidelity": 0.7}, "not both"),
        ({"state": "bell", "p": 0.9}, "use the state isotropic"),
        ({"state": "s_state"}, "p: this is missing"),
        ({"state": "bell_diagonal", "weights": [0.5, 0.2, 0.1, 0.1]}, "sum is 0.9"),
        ({"state": "graph", "edges": [PAIR, PAIR[::-1]]}, "twice"),
        ({"state": "bell", "noise": [{"channel": "dephasing", "p": 0.1, "at": "eve"}]}, r"noise\[0\].at"),
        ({"state": "bell", "noise": [{"channel": "dephasing", "p": 0.1, "on": "bob"}]}, r"Known: .*, at\."),
        ({"state": "bell", "noise": [{"channel": "kraus", "kraus": [X / 2]}]}, "identity by 0.75"),
    ],
)
def test_what_is_not_a_state_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        read_state(spec, PAIR, where="file.yaml: target")


def test_a_state_has_at_most_ten_qubits():
    with pytest.raises(TooLargeError):
        read_state("ghz", list(range(11)))
    with pytest.raises(TooLargeError):
        read_state(np.ones(2**12) / 64, PAIR)


def test_isotropic_states_are_entangled_only_above_one_third():
    link(state="isotropic", p=0.334)
    with pytest.warns(LoccWarning, match=r"links\[0\].*not entangled"):
        link(state="isotropic", p="1/3")
