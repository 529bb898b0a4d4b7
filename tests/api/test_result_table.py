"""A result reads at a glance: only values stand under the value's heading."""

from dataclasses import replace

import penny_locc as locc
from tests.samples import AB, pairs


def test_other_figures_have_a_table_of_their_own_with_units():
    result = locc.solve(pairs(2, "isotropic", p=0.9), locc.Distill(AB), "dejmps", device=None)
    answer, others, _ = repr(result).split("\n\n")
    assert "bound: PPT" in answer and "do_nothing" in answer and "bb84" not in answer
    assert f"{result.metrics['bb84']:.6f}  secret bits per attempt" in others
    timed = replace(result, metrics={"bb84": 2.0, "delivery_time": 0.5, "delivery_time_90": 1.0, "new": 7.0})
    words = [line.split()[:5] for line in repr(timed).split("\n\n")[1].splitlines()[1:]]
    assert words[0][2:] == ["secret", "bits", "per"] and "bits per second" in repr(timed)
    assert [row[2] for row in words[1:3]] == ["seconds,"] * 2 and words[3] == ["new", "7.000000"]
    assert timed._repr_html_().count("<table>") == 2
