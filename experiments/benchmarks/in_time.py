"""Networks in time: the CPU time of scoring and of learning, beside published and trial values."""

import resource
import time
from itertools import pairwise
from pathlib import Path

from benchmarks.tables import row, table

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.tasks.in_time import Figures, run_of
from penny_locc.timing.sampling import by_sampling
from penny_locc.timing.transfer import Transfers

SURFNET = Path(__file__).parents[2] / "networks" / "surfnet.graphml"
ERRORS = {"gate_error": 0.002, "readout_error": 0.002}


def chain(hops, fidelity, p, copies=1, parallel=1, **party):
    names = [f"n{k}" for k in range(hops + 1)]
    link = {
        "fidelity": fidelity,
        "herald_probability": p,
        "time": 1e-3,
        "copies": copies,
        "parallel": parallel,
    }
    return {
        "parties": names,
        "default_party": party,
        "default_link": link,
        "links": [*map(list, pairwise(names))],
    }


def key(network, **fields):
    parties = list(network["parties"])
    return locc.Swap([parties[0], parties[-1]], objective="bb84", until_success=True, **fields)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def scoring():
    """The model of Li, Coopmans and Elkouss. Sampling is scaled to an error of 0.1% in the time."""
    table("Links", "p", "Mean time, s", "Fidelity", "Exact", "Sampled to 0.1%")
    for hops, p in [(8, 0.1), (8, 1e-4), (8, 1e-6)]:
        network = chain(hops, 0.985, p, swap_success=0.5, t_depolarizing=0.08 / p)
        task = key(network, cutoff=[round(share / p) / 1000 for share in (1.6, 3.1, 5.5)])
        score, seconds = timed(locc.evaluate, "nested_swap", network, task)
        problem = Problem.of(None, network, task)
        routine = run_of(problem.protocol("nested_swap"), problem.task, problem.network).routine
        sampled, sampling = timed(by_sampling, Transfers(routine), "")
        error = sampled.stderr(lambda _, mean: mean) / sampled.time
        assert abs(Figures(problem.task, problem.network).fidelity(sampled.state) - score.fidelity) < 0.01
        figures = f"{score.delivery_time:.7g}", f"{score.fidelity:.6f}"
        row(hops, p, *figures, f"{seconds:.2f} s", f"{sampling * (error / 1e-3) ** 2:.0f} s")


def unequal_links():
    network = chain(3, 0.9, 1, 4, 4, swap_success=0.85)
    links = zip(network["links"], (0.968275, 0.9643, 0.964225), (0.002588, 0.0009187, 0.0009082), strict=True)
    lifetimes = zip(network["parties"], (1080, 950, 720, 560), strict=True)
    return network | {
        "links": [{"between": hop, "fidelity": f, "herald_probability": p} for hop, f, p in links],
        "parties": {name: {"t_depolarizing": seconds} for name, seconds in lifetimes},
    }


def learning():
    """The published optima are those of La Corte et al., who twirl after every step."""
    cases = [
        (
            "4 × 4 of 0.964",
            chain(4, 0.964, 0.00092, 4, 4, swap_success=0.85, t_depolarizing=2800),
            0.078035,
            0.151884,
        ),
        (
            "10 × 16 of 0.9685",
            chain(10, 0.9685, 0.0026, 16, 16, swap_success=0.85, t_depolarizing=7200),
            0.076426,
            0.239665,
        ),
        ("3 × 4, unequal", unequal_links(), 0.152176, 0.199534),
        ("4 of 0.99, T2 = 0.4 s", chain(4, 0.99, 0.01, t2=0.4, **ERRORS), "", 0.170616),
        ("4 × 4 of 0.93, T2 = 20 s", chain(4, 0.93, 0.01, 4, t2=20, **ERRORS), "", 0.542978),
        ("16 × 4 of 0.97", chain(16, 0.97, 0.01, 4), "", 0.932617),
    ]
    table("Links", "Published", "Trial", "Learned, bits a second", "CPU time", "Peak memory")

    def learned(name, network, task, published="", trial=""):
        result, seconds = timed(locc.solve, network, task, device=None, bound=False)
        error = f" ± {result.metrics['stderr']:.1g}" if "stderr" in result.metrics else ""
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        row(name, published, trial, f"{result.value:.6f}{error}", f"{seconds:.1f} s", f"{memory:.1f} GiB")

    for name, network, published, trial in cases:
        learned(name, network, key(network), published, trial)
    fibre = {"state": "double_click", "visibility": 0.98}
    surfnet = locc.Network.load(SURFNET, default_link=fibre, default_party={"t2": 0.06})
    learned(
        "SURFnet, T2 = 60 ms",
        surfnet,
        locc.Swap(["Delft", "Groningen"], objective="bb84", until_success=True),
    )


def scaling():
    table("Links", "Scoring nested_swap", "Learning")
    for hops in (10, 100):
        network = chain(hops, 0.999, 0.1, swap_success=0.95, t_depolarizing=200)
        _, scored = timed(locc.evaluate, "nested_swap", network, key(network))
        _, learned = timed(locc.solve, network, key(network), device=None, bound=False)
        row(hops, f"{scored:.2f} s", f"{learned:.1f} s")


def main():
    warm = chain(2, 0.9, 0.5)
    locc.evaluate("swap", warm, key(warm))  # imports are not counted
    scoring()
    scaling()
    learning()
