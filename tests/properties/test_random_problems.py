"""Whole problems, from solving to the exported script. PENNY_LOCC_PROBLEMS sets their number.

Run as a module, it goes on after a failure and counts: `python -m tests.properties.test_random_problems`.
"""

import os
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.network.hardware_fields import PartySpec, PlaceSpec
from penny_locc.network.links import LINK_KEY_VERSIONS
from penny_locc.noise import NoiseModel
from tests.properties import random_problems, routes
from tests.properties.random_cases import pick, random_steps
from tests.properties.random_problems import random_problem

PROBLEMS = int(os.environ.get("PENNY_LOCC_PROBLEMS", "30"))
LEARNED, WITH_GRADIENTS, HAND_WRITTEN = 0.2, 0.003, 0.15  # shares of the problems
CHANGES = [random_problems.renamed, random_problems.reordered, random_problems.with_unlinked_party]


def solved(problem, name, strategies):
    learning = {"learn": {"effort": 0.02}, "strategies": strategies} if name == "learn" else {}
    return locc.solve(problem.network, problem.task, name, bound=False, device=None, **learning)


def is_blind_to_bases(name, problem):
    """Not under the two exceptions of docs/protocols.md, nor where noise precedes a turn or charges it."""
    links, nodes = problem.network.links, NoiseModel(problem.network).nodes.values()
    is_free = not any(
        node.decays
        or node.dephases_at_attempts
        or node.communication
        or node.coupling
        or "one_qubit_gate_error" in node.approximated
        for node in nodes
    )
    are_plain = all(len(link.wires) == 2 or link.label.startswith("ghz") for link in links)
    spectra = [np.linalg.eigvalsh(link.state) for link in links]
    has_order_of_errors = any(np.ptp(spectrum[:-1]) > 1e-9 for spectrum in spectra)
    joins = any(word in name for word in ("swap", "fusion", "teleportation", "remote"))
    return is_free and are_plain and name != "learn" and not (joins and has_order_of_errors)


def check(seed, folder, tally):
    """Adds to `tally` how the problem ended, and each route that was taken or refused."""
    rng = np.random.default_rng(seed)
    further_route = routes.IN_TURN[seed % len(routes.IN_TURN)]
    drawn = random_problem(rng, further_route in routes.FOR_PAULI_NOISE)
    try:
        problem = Problem.of(None, drawn.network, drawn.task)
        names = problem.task.baselines(problem.cases[0])
        strategies = [name for name in (*problem.task.strategies, "placing") if name != "gradient"]
        busy_names = [name for name in names if name not in ("do_nothing", "product_state")]
        name = pick(rng, busy_names if busy_names and rng.random() < 0.9 else names or ["learn"])
        if (chance := rng.random()) < LEARNED:
            name, strategies = "learn", None if chance < WITH_GRADIENTS else strategies
        elif chance < LEARNED + HAND_WRITTEN and problem.task.goal:
            outputs = list(problem.task.outputs(problem.network))
            is_clifford = further_route in routes.FOR_PAULI_NOISE
            name = partial(random_steps, problem.network, seed, is_clifford, False, outputs, False)
        result = solved(drawn, name, strategies)
    except locc.InputError:
        tally["refused"] += 1
        return
    for route in routes.IN_TIME if problem.task.waiting else (*routes.ALWAYS, further_route):
        try:
            route(result, folder)
            tally[route.__name__] += 1
        except locc.InputError:
            if route is routes.saved:
                raise
            tally[f"{route.__name__} refused"] += 1
    if callable(name):
        changes = []  # it names its wires
    elif name == "learn":
        changes = [pick(rng, CHANGES)] if strategies else []
    else:
        changes = CHANGES + [random_problems.in_other_bases] * is_blind_to_bases(name, problem)
    for change in changes:
        other = change(drawn, rng)
        if name == "learn":
            score = solved(other, name, strategies)
        else:
            score = locc.evaluate(name, other.network, other.task)
        sampling_error = routes.ERRORS * 2**0.5 * result.metrics.get("stderr", 0)
        assert score.value == pytest.approx(result.value, abs=1e-7 + sampling_error, rel=1e-7), (
            change.__name__,
            name,
        )
        tally[change.__name__] += 1
    tally["solved"] += 1


@pytest.mark.filterwarnings("ignore::penny_locc.LoccWarning")
@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_only_input_errors_are_raised_and_every_route_gives_the_same_number(seed, tmp_path):
    tally = Counter()
    check(seed, tmp_path, tally)
    assert tally["solved"] + tally["refused"] == 1


def test_every_field_of_a_party_a_place_a_link_and_a_task_is_drawn():
    written = repr([random_problem(np.random.default_rng(seed)) for seed in range(300)])
    fields = [*PartySpec.model_fields, *PlaceSpec.model_fields, *LINK_KEY_VERSIONS]
    fields += ["until_success", "cutoff", "max_time", "min_fidelity", "via", "pairs", "angles", "ends_at"]
    assert [name for name in fields if f"'{name}':" not in written] == []


def main(seeds):
    warnings.simplefilter("ignore", locc.LoccWarning)
    tally = Counter()
    for count, seed in enumerate(seeds, 1):
        try:
            with tempfile.TemporaryDirectory() as folder:
                check(seed, Path(folder), tally)
        except Exception:
            tally["failed"] += 1
            print(f"Seed {seed} failed.\n{traceback.format_exc(limit=-4)}", flush=True)
        if count % 50 == 0 or count == len(seeds):
            print(f"After {count} problems: {dict(sorted(tally.items()))}", flush=True)


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or range(PROBLEMS))
