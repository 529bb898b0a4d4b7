"""Measure what docs/benchmarks.md reports, and print it as Markdown.

    python benchmark.py [engine] [commands] [records] [large] [--quairkit PYTHON]

Every measurement runs in a process of its own, so compile time and peak memory are its own too.
The engine's own timings are in benchmarks/steps.py.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import steps

HERE = Path(__file__).resolve().parent
# The best bilocal Clifford protocols at fidelity 0.7: Jansen et al., arXiv:2103.03669.
CLIFFORD = {2: (0.735294, 0.68), 3: (0.785714, 0.448), 4: (0.863636, 0.2816), 5: (0.919130, 0.184)}


def table(*names):
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def command(experiment, *arguments):
    """The points and the seconds of one whole `penny-locc run`, tracked into a new store."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        line = [Path(sys.executable).with_name("penny-locc"), "run", HERE / experiment, "--json", *arguments]
        output = subprocess.run(line, cwd=folder, check=True, capture_output=True).stdout
        return json.loads(output)["points"], time.perf_counter() - start


def commands(_):
    table("experiment", "points", "whole process", "last value", "last success")
    with tempfile.TemporaryDirectory() as folder:
        fifty = Path(folder, "fifty_parties.json")
        links = [{"between": [k, k + 1], "state": "isotropic", "p": 0.99} for k in range(49)]
        network = {"parties": list(range(50)), "links": links}
        fifty.write_text(
            json.dumps({"network": network, "task": {"kind": "swap", "between": [0, 49]}, "protocol": "swap"})
        )
        papers = sorted(path.name for path in HERE.glob("paper_*.yaml"))
        for experiment in ("s_state.yaml", "four_copies.yaml", fifty, *papers):
            points, seconds = command(experiment)
            last = points[-1]
            row(
                Path(experiment).stem,
                len(points),
                f"{seconds:.0f} s",
                f"{last['value']:.9f}",
                f"{last['success_probability']:.6f}",
            )


def records(_):
    table("n", "seeds of 10 that reach the Clifford record", "slowest process")
    for n, (value, success) in CLIFFORD.items():
        runs = [
            command("records.yaml", "--set", f"n={n}", "--set", f"learn.seed={seed}") for seed in range(10)
        ]
        reached = sum(
            point["value"] > value - 1e-5 and point["success_probability"] > success - 1e-3
            for (point,), _ in runs
        )
        row(n, reached, f"{max(seconds for _, seconds in runs):.0f} s")


def large(_):
    table("n", "min_success", "fidelity", "success", "PPT bound", "whole process")
    for n, least in ((6, 0.001), (6, 0.064), (6, 0.128), (7, 0.001), (8, 0.001)):
        (point,), seconds = command("records.yaml", "--set", f"n={n}", "--set", f"task.min_success={least}")
        row(
            n,
            least,
            *(f"{point[key]:.6f}" for key in ("value", "success_probability", "bound")),
            f"{seconds:.0f} s",
        )


def engine(options):
    steps.main(quairkit=options.quairkit)


def main():
    parts = {part.__name__: part for part in (engine, commands, records, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--quairkit", metavar="PYTHON")
    options = parser.parse_args()
    for name in set(options.parts) - parts.keys():
        parser.error(f"unknown part {name}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
