"""Measure what docs/benchmarks.md reports, and print it as Markdown. Keep the machine otherwise idle."""

import argparse
from functools import partial
from pathlib import Path

from benchmarks import (
    annealing,
    bounds,
    cases,
    devices,
    discrimination,
    distributed,
    fresh,
    in_time,
    learning,
    steps,
    topologies,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="the names in the headings of that page; all by default")
    parser.add_argument("--only", metavar="REGEX", default="", help="of the learner's cases, by name")
    parser.add_argument("--effort", type=float, default=1.0, help="of the learner, in those cases")
    parser.add_argument("--keep", metavar="DIR", help="save the learned protocols there")
    parser.add_argument(
        "--quairkit", metavar="PYTHON", type=Path, help="of an environment with QuAIRKit, for `step`"
    )
    options = parser.parse_args()
    if options.keep:
        Path(options.keep).mkdir(parents=True, exist_ok=True)
    learn = partial(learning.learn, only=options.only, keep=options.keep, effort=options.effort)
    parts = {name: partial(learn, name) for name in cases.GROUPS}
    parts |= {
        "discrimination": discrimination.main,
        "fresh": fresh.main,
        "distributed": distributed.main,
        "in_time": in_time.main,
        "commands": learning.commands,
        "annealing": annealing.main,
        "step": partial(steps.step, options.quairkit and options.quairkit.absolute()),
        "chain": steps.chain,
        "swap": steps.swap,
        "scoring": steps.scoring,
        "bounds": bounds.main,
        "devices": devices.main,
        "topologies": topologies.main,
    }
    for name in set(options.parts) - parts.keys():
        parser.error(f"unknown part {name}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
