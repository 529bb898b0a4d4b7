"""Measure what docs/benchmarks.md reports, and print it as Markdown.

    python benchmark.py [step] [chain] [commands] [records] [large] [--quairkit PYTHON]

Every measurement runs in a process of its own, so compile time and peak memory are its own too.
QuAIRKit needs its own environment (quairkit==0.5.1, torch==2.11.*); give that environment's Python.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
P = 0.7
# The best bilocal Clifford protocols at fidelity 0.7: Jansen et al., arXiv:2103.03669.
CLIFFORD = {2: (0.735294, 0.68), 3: (0.785714, 0.448), 4: (0.863636, 0.2816), 5: (0.919130, 0.184)}


def timed(step, repeats):
    """The first call, which compiles; the fastest of the rest; and the value."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        value = step()
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return {"first": seconds[0], "step": min(seconds[1:]), "gib": peak, "value": float(value)}


def timed_jax(function, angles, repeats):
    import jax

    both = jax.jit(jax.value_and_grad(function))
    return timed(lambda: jax.block_until_ready(both(angles))[0], repeats)


def angles_for(n):
    import numpy as np

    return np.random.default_rng(0).uniform(0, 6, (2, 2, n, 3))


def ring(angles, wires):
    """The workload's local circuit: U3 on each qubit, a ring of CNOTs, and U3 again."""
    import pennylane as qml

    for turn, wire in zip(angles[0], wires, strict=True):
        qml.U3(*turn, wire)
    for k, wire in enumerate(wires):
        qml.CNOT([wire, wires[(k + 1) % len(wires)]])
    for turn, wire in zip(angles[1], wires, strict=True):
        qml.U3(*turn, wire)


def bell():
    import numpy as np

    return np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2


def engine_step(n, layers=1):
    import pennylane as qml

    import penny_locc as locc

    link = {"between": ["alice", "bob"], "state": "isotropic", "p": P, "copies": n}
    network = locc.Network.from_dict({"parties": ["alice", "bob"], "links": [link]})
    a, b = network.wires("alice"), network.wires("bob")

    @qml.qnode(qml.device("locc.network", network=network))
    def fidelity(angles):
        for _ in range(layers):
            ring(angles[0], a)
            ring(angles[1], b)
        for left, right in zip(a[1:], b[1:], strict=True):
            locc.accept(qml.measure(left) == qml.measure(right))
        return qml.expval(qml.Hermitian(bell(), [a[0], b[0]]))

    return timed_jax(fidelity, angles_for(n), 30 if layers == 1 else 3)


def deep_step(n):
    """Four layers, so that the circuit's own structure no longer makes the contraction easy."""
    return engine_step(n, layers=4)


def mixed_step(n):
    import jax
    import numpy as np
    import pennylane as qml

    jax.config.update("jax_enable_x64", True)
    state = np.ones((1, 1))
    for _ in range(n):
        state = np.kron(state, P * bell() + (1 - P) * np.eye(4) / 4)

    @qml.qnode(qml.device("default.mixed", wires=2 * n))
    def final(angles):
        qml.QubitDensityMatrix(state, range(2 * n))
        ring(angles[0], range(0, 2 * n, 2))
        ring(angles[1], range(1, 2 * n, 2))
        return qml.state()

    agreeing = [int("".join(2 * bit for bit in f"{k:0{n - 1}b}"), 2) for k in range(2 ** (n - 1))]

    def fidelity(angles):
        kept = final(angles).reshape(4, 4 ** (n - 1), 4, -1)[:, agreeing, :, agreeing].sum(axis=0)
        return (kept * bell()).sum().real / kept.trace().real

    return timed_jax(fidelity, angles_for(n), 3)


def quairkit_step(n):
    import quairkit
    import torch
    from quairkit.application import OneWayLOCCNet
    from quairkit.loss import Measure

    quairkit.set_dtype("complex128")
    target, angles = torch.tensor(bell(), dtype=torch.complex128), angles_for(n)
    protocol = OneWayLOCCNet({"A": n, "B": n})
    for party, own in zip("AB", angles, strict=True):
        for layer in (0, 1):
            protocol[party].u3(list(range(n)), param=torch.nn.Parameter(torch.tensor(own[layer])))
            if layer == 0:
                protocol[party].cnot("cycle")
    spare = [*range(1, n), *range(n + 1, 2 * n)]
    agreeing = [2 * f"{k:0{n - 1}b}" for k in range(2 ** (n - 1))]
    preparing = []

    def step():
        start = time.perf_counter()
        protocol.clean_init_state()
        for k in range(n):
            protocol.set_init_state(
                [("A", k), ("B", k)], quairkit.to_state(P * target + (1 - P) * torch.eye(4) / 4)
            )
        preparing.append(time.perf_counter() - start)
        chances, states = Measure("z" * len(spare))(
            protocol(), spare, desired_result=agreeing, keep_state=True
        )
        overlaps = (states.trace(spare).density_matrix.reshape(-1, 4, 4) * target).sum((1, 2)).real
        fidelity = overlaps @ chances.flatten() / chances.sum()
        fidelity.backward()
        return fidelity.detach()

    found = timed(step, 5)
    return found | {"step": found["step"] - min(preparing)}


def chain_step(parties):
    """A trainable turn before each Bell measurement, and corrections on two parities."""
    import networkx as nx
    import numpy as np
    import pennylane as qml

    import penny_locc as locc

    network = locc.Network(nx.path_graph(parties), default_link={"state": "isotropic", "p": 0.999})
    first, last = network.wires(0)[0], network.wires(parties - 1)[0]

    @qml.qnode(qml.device("locc.network", network=network))
    def fidelity(angles):
        flips, phases = [], []
        for relay, turns in enumerate(angles, 1):
            wires = network.wires(relay)
            for turn, wire in zip(turns, wires, strict=True):
                qml.Rot(*turn, wire)
            qml.CNOT(wires)
            qml.Hadamard(wires[0])
            phases.append(qml.measure(wires[0]))
            flips.append(qml.measure(wires[1]))
        qml.cond(sum(flips) % 2, qml.X)(last)
        qml.cond(sum(phases) % 2, qml.Z)(last)
        return qml.expval(qml.Hermitian(bell(), [first, last]))

    return timed_jax(fidelity, np.random.default_rng(0).normal(0, 0.01, (parties - 2, 2, 3)), 200)


WORKERS = {work.__name__: work for work in (engine_step, deep_step, mixed_step, quairkit_step, chain_step)}


def in_process(work, size, python=sys.executable):
    command = [python, __file__, "--worker", work.__name__, str(size)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def table(*names):
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def measured(found):
    return (
        f"{found['step'] * 1e3:,.{2 if found['step'] < 0.02 else 0}f} ms",
        f"{found['first']:.1f} s",
        f"{found['gib']:.1f} GiB",
        f"{found['value']:.10f}",
    )


def step(options):
    table("n", "simulator", "step", "first call", "peak memory", "fidelity")
    for n in (4, 5, 8):
        row(n, "locc.network", *measured(in_process(engine_step, n)))
        if n <= 5:
            row(n, "default.mixed", *measured(in_process(mixed_step, n)))
        if n <= 5 and options.quairkit:
            row(n, "QuAIRKit", *measured(in_process(quairkit_step, n, options.quairkit)))
        row(n, "locc.network, four layers", *measured(in_process(deep_step, n)))


def chain(_):
    table("parties", "step", "first call", "peak memory", "fidelity")
    for parties in (10, 100):
        row(parties, *measured(in_process(chain_step, parties)))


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


def main():
    parts = {part.__name__: part for part in (step, chain, commands, records, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--quairkit", metavar="PYTHON")
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        print(json.dumps(WORKERS[options.worker[0]](int(options.worker[1]))))
        return
    for name in set(options.parts) - parts.keys():
        parser.error(f"unknown part {name}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
