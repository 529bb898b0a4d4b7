"""Networks and runs that the tests of time share."""

from itertools import pairwise

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.tasks.in_time import Figures, run_of


def chain(hops, link, party=None):
    """From n0 to n`hops`. An attempt takes 1 ms, and links are isotropic, unless `link` says otherwise."""
    names = [f"n{k}" for k in range(hops + 1)]
    return {
        "parties": names,
        "default_party": party or {},
        "default_link": {"state": "isotropic", "time": 1e-3} | link,
        "links": [list(hop) for hop in pairwise(names)],
    }


def errors(size):
    return {"gate_error": size, "readout_error": size}


def in_time(network, **fields):
    parties = list(network["parties"])
    return locc.Swap([parties[0], parties[-1]], until_success=True, **fields)


def run_and_figures(protocol, network, task):
    problem = Problem.of(protocol, network, task)
    run = run_of(problem.protocol(protocol), problem.task, problem.network)
    return run, Figures(problem.task, problem.network)
