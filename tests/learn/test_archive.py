"""What the searches promise together: more never hurts, mixtures, alternatives, and an early stop."""

import numpy as np
import pytest

import penny_locc as locc
from penny_locc.api.solver import solve_frontier
from penny_locc.tasks.objectives import SMALL_GAIN
from tests import dense
from tests.samples import AB, PHI, figures, network, noisy, noisy_pairs, pairs, search


def no_worse(later, earlier):
    """An answer may give up this little, for twice the success probability."""
    return later >= earlier - SMALL_GAIN * (1 - earlier) - 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_another_pair_more_memory_or_a_looser_min_success_is_never_worse(seed):
    rng = np.random.default_rng(seed)
    good, error = rng.uniform(0.75, 0.95), rng.uniform(0.002, 0.02)
    link = {"between": AB, "state": "bell_diagonal", "weights": [good, *(1 - good) * rng.dirichlet([3] * 3)]}

    def value(copies, memory, least):
        net = network(dict.fromkeys(AB, noisy(error, memory=memory)), [link | {"copies": copies}])
        result = search(net, locc.Distill(AB, min_success=least), effort=0.03, seed=seed)
        assert result.success_probability >= least - 1e-11
        return result.value

    steps = [(2, 2, 0.9), (3, 2, 0.9), (3, 2, 0.6), (4, 3, 0.6), (5, 3, 0.6), (5, 3, 0.1), (5, None, 0.1)]
    values = [value(*step) for step in steps]
    assert all(map(no_worse, values[1:], values))
    assert values[-1] > values[0] + 0.01


def test_max_links_gives_the_answer_of_that_many_pairs():
    limited = search(noisy_pairs(9), locc.Distill(AB, max_links=3), effort=0.1)
    assert figures(limited) == pytest.approx(figures(search(noisy_pairs(3), locc.Distill(AB), effort=0.1)))
    with pytest.raises(locc.InputError, match="max_links"):
        locc.evaluate(limited.protocol, task=locc.Distill(AB, max_links=2))


def test_a_shared_coin_mixes_dejmps_with_doing_nothing(tmp_path):
    net = pairs(2, "s_state", p=0.7)
    result = locc.solve(net, locc.Distill(AB, min_success=0.849), learn={"rounds": 0, "restarts": 2})
    assert figures(result) == pytest.approx((0.912250, 0.849), abs=1e-6)
    assert figures(result) == pytest.approx(
        dense.fidelity(net, result.protocol, result.protocol.outputs, PHI)
    )
    assert figures(result.device) == pytest.approx(figures(result), abs=1e-9)
    result.protocol.save(tmp_path / "mixed.json")
    assert figures(locc.evaluate(locc.Protocol.load(tmp_path / "mixed.json"))) == figures(result)


def test_alternatives_are_what_their_labels_say():
    result = search(noisy_pairs(5, memory=3), locc.Distill(AB), effort=0.1)
    found = {own.label: own for own in result.alternatives}
    assert found["likelier"].success_probability > result.success_probability
    assert found["fewer links"].links_used < result.resources.links_used
    for own in found.values():
        assert own.value < result.value
        assert figures(locc.evaluate(own.protocol)) == pytest.approx(figures(own))
    assert "Skipped gradient descent" in " ".join(result.searches)
    assert locc.Result.from_dict(result.to_dict()).alternatives[0].value == result.alternatives[0].value


def test_one_search_gives_the_frontier():
    net, options = noisy_pairs(4), {"effort": 0.1}
    results = solve_frontier(net, locc.Distill(AB), points=4, learn=options, bound=False, device=None)
    values, successes = np.transpose([figures(result) for result in results])
    assert (np.diff(values) < 0).all() and (np.diff(successes) > 0).all()
    assert (values[-1], successes[-1]) == pytest.approx((0.9, 1))
    alone = search(net, locc.Distill(AB, min_success=results[1].settings["min_success"]), **options)
    assert figures(alone) == pytest.approx(figures(results[1]))


@pytest.mark.parametrize(
    ("net", "cue"),
    [(noisy_pairs(8, memory=3), "on 4 of 8 pairs"), (pairs(2, "s_state", p=0.7), "gradient descent")],
    ids=["circuits", "gradient descent"],
)
def test_ctrl_c_keeps_the_best_protocol_so_far(net, cue):
    lines = []

    def interrupt(line):
        lines.append(line)
        if cue in line:
            raise KeyboardInterrupt

    result = locc.solve(net, locc.Distill(AB), learn={"textbook": False, "rounds": 0}, progress=interrupt)
    assert result.unfinished and "unfinished" in repr(result) and result.device is None
    assert result.value > 0.96
    assert figures(locc.evaluate(result.protocol)) == figures(result)
    shares = [line.fraction for line in lines]
    assert shares == sorted(shares) and shares[-1] < 1
