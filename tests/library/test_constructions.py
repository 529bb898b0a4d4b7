"""The field's constructions, against closed forms and the benchmark's rivals, which are plain NumPy."""

import networkx as nx
import numpy as np
import pytest

import penny_locc as locc
from experiments.benchmarks import rivals
from tests.samples import AB, ABC, both, confirmed, figures, isotropic, network, noisy, over, pairs


def named(name, net, task):
    return locc.solve(net, task, name, bound=False, device=None)


def random_ket(rng, qubits):
    ket = rng.normal(size=2**qubits) + 1j * rng.normal(size=2**qubits)
    return ket / np.linalg.norm(ket)


def vector(ket):
    return {"state": "vector", "vector": ket}


@pytest.mark.parametrize(("hops", "copies", "error"), [(2, 3, 1), (1, 5, 2), (3, 4, 3)])
def test_a_repetition_code_is_a_majority_vote_on_any_axis(hops, copies, error):
    weights = (0.9 * np.eye(4)[0] + 0.1 * np.eye(4)[error]).tolist()
    net = over(nx.path_graph(hops + 1), {"state": "bell_diagonal", "weights": weights, "copies": copies})
    result = named("repetition_code", net, locc.Distill([0, hops], min_success=1))
    assert figures(result) == pytest.approx((rivals.majority_vote(0.1, hops, copies - 1 + copies % 2), 1))
    assert confirmed(result)


def test_epl_on_each_hop_makes_perfect_pairs_from_loss():
    net = over(nx.path_graph(4), {"state": "single_click", "alpha": 0.3, "copies": 2})
    hop = locc.evaluate("epl", pairs(2, "single_click", alpha=0.3), locc.Distill(AB))
    result = named("epl_then_swap", net, locc.Distill([0, 3], min_success=1e-4))
    assert figures(result) == pytest.approx((1, hop.success_probability**3))


@pytest.mark.parametrize("error", [0, 0.01])
def test_murao_checks_phases_and_then_flips(error):
    link = {"between": ABC, "state": "ghz", "copies": 4, "noise": [{"channel": "depolarizing", "p": 0.1}]}
    result = named("murao", network(dict.fromkeys(ABC, noisy(error)), [link]), locc.Distill(ABC))
    assert result.value == pytest.approx(rivals.ghz_trees(0.1, 4, error, 0.3), abs=1e-9)
    assert confirmed(result)


@pytest.mark.parametrize("seed", range(3))
def test_any_state_is_prepared_and_teleported(seed):
    rng, ends = np.random.default_rng(seed), ["hub", "a", "b", "c"]
    ket, fidelities = random_ket(rng, 4), rng.uniform(0.9, 1, 3)
    links = [{"between": ["hub", end], **isotropic(f)} for end, f in zip(ends[1:], fidelities, strict=True)]
    task = locc.Distill(ends, target=vector(ket), min_success=1)
    result = named(
        "prepare_and_teleport", network(dict.fromkeys(ends) | {"hub": {"ancillas": 4}}, links), task
    )
    assert figures(result) == pytest.approx((rivals.teleported(ket, fidelities), 1))
    assert confirmed(result)
    assert "`ancillas: 4`" in " ".join(named("fusion", network(ends, links), task).notes)


@pytest.mark.parametrize("seed", range(4))
def test_vidals_conversion_succeeds_as_often_as_his_theorem_allows(seed):
    rng = np.random.default_rng(seed)
    kets = [np.kron(random_ket(rng, 1), random_ket(rng, 1)) + 0.4 * random_ket(rng, 2) for _ in range(2)]
    kets, target = [ket / np.linalg.norm(ket) for ket in kets], random_ket(rng, 2)
    have = np.linalg.svd(np.kron(*(ket.reshape(2, 2) for ket in kets)))[1] ** 2
    chance = min(1, have[1:].sum() / np.linalg.svd(target.reshape(2, 2))[1][1] ** 2)
    parties = dict.fromkeys(AB) | {AB[seed % 2]: {"ancillas": 1}}
    net = network(parties, [{"between": AB, **vector(ket)} for ket in kets])
    result = named("vidal", net, locc.Distill(AB, target=vector(target)))
    assert figures(result) == pytest.approx((1, chance))
    assert confirmed(result)


@pytest.mark.parametrize(("weight", "copies"), [(0.85, 3), (0.75, 3), (0.9, 2)])
def test_nielsens_conversion_never_fails_and_says_what_it_needs(weight, copies):
    ket, task = [weight**0.5, 0, 0, (1 - weight) ** 0.5], locc.Distill(AB, min_success=1)
    net = pairs(copies, "vector", parties={"alice": {"ancillas": 1}, "bob": None}, vector=ket)
    assert figures(named("nielsen", net, task)) == pytest.approx((rivals.converted(weight, copies), 1))
    assert "`ancillas: 1`" in " ".join(named("do_nothing", pairs(copies, "vector", vector=ket), task).notes)


@pytest.mark.parametrize(("parties", "copies", "prior"), [(AB, 10, 0.5), (AB, 3, 0.2), (ABC, 4, 0.6)])
def test_copy_by_copy_reaches_helstroms_value(parties, copies, prior):
    rng = np.random.default_rng(copies)
    first = random_ket(rng, len(parties))
    second = first + 0.4 * random_ket(rng, len(parties))
    kets = [first, second / np.linalg.norm(second)]
    task = locc.Discriminate(parties, list(map(vector, kets)), [prior, 1 - prior], copies=copies)
    result = named("copy_by_copy", network(parties), task)
    assert result.value == pytest.approx(rivals.helstrom(*kets, prior, copies))
    assert confirmed(result)


def test_copy_by_copy_is_no_answer_where_the_user_has_counted_the_rounds():
    near = [0.7, 0.1, 0.1, 0.7]
    task, quick = locc.Discriminate(AB, ["phi+", vector(near)], copies=3), {"effort": 0.05, "rounds": 1}
    result = locc.solve(network(AB), task, learn=quick, bound=False, device=None)
    assert result.resources.rounds <= 1 and "copy_by_copy" in result.baselines


def test_vidals_conversion_makes_several_pairs_at_once():
    net = pairs(3, "vector", both({"ancillas": 4}), vector=[0.8**0.5, 0, 0, 0.2**0.5])
    # The tail of the Schmidt weights from the fourth on, over a quarter; from the second on, over three.
    chance = min(4 * (0.128 + 3 * 0.032 + 0.008), (1 - 0.512) / 0.75)
    assert figures(named("vidal", net, locc.Distill(AB, outputs=2))) == pytest.approx((1, chance))
