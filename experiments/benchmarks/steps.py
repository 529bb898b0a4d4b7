"""Time the engine: a training step beside other simulators, long chains, and large Clifford protocols.

Every measurement runs in a process of its own, so compile time and peak memory are its own too.
QuAIRKit needs its own environment (quairkit==0.5.1, torch==2.11.*); give that environment's Python.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.tables import row, table

P = 0.7
DEEP = 4  # layers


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

    for rotation, wire in zip(angles[0], wires, strict=True):
        qml.U3(*rotation, wire)
    for k, wire in enumerate(wires):
        qml.CNOT([wire, wires[(k + 1) % len(wires)]])
    for rotation, wire in zip(angles[1], wires, strict=True):
        qml.U3(*rotation, wire)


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

    return timed_jax(fidelity, angles_for(n), 30 if layers == 1 or n <= 5 else 3)


def deep_step(n):
    """Four layers, so that the circuit's own structure no longer makes the contraction easy."""
    return engine_step(n, layers=DEEP)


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


def quairkit_step(n, layers=1):
    import quairkit
    import torch
    from quairkit.application import OneWayLOCCNet
    from quairkit.loss import Measure

    quairkit.set_dtype("complex128")
    target, angles = torch.tensor(bell(), dtype=torch.complex128), angles_for(n)
    protocol = OneWayLOCCNet({"A": n, "B": n})
    for party, own in zip("AB", angles, strict=True):
        for _ in range(layers):
            protocol[party].u3(list(range(n)), param=torch.nn.Parameter(torch.tensor(own[0])))
            protocol[party].cnot("cycle")
            protocol[party].u3(list(range(n)), param=torch.nn.Parameter(torch.tensor(own[1])))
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
        probabilities, states = Measure("z" * len(spare))(
            protocol(), spare, desired_result=agreeing, keep_state=True
        )
        overlaps = (states.trace(spare).density_matrix.reshape(-1, 4, 4) * target).sum((1, 2)).real
        fidelity = overlaps @ probabilities.flatten() / probabilities.sum()
        fidelity.backward()
        return fidelity.detach()

    found = timed(step, 5)
    return found | {"step": found["step"] - min(preparing)}


def deep_quairkit_step(n):
    return quairkit_step(n, layers=DEEP)


def chain_step(parties):
    """A trainable rotation before each Bell measurement, and corrections on two parities."""
    import networkx as nx
    import numpy as np
    import pennylane as qml

    import penny_locc as locc

    network = locc.Network(nx.path_graph(parties), default_link={"state": "isotropic", "p": 0.999})
    first, last = network.wires(0)[0], network.wires(parties - 1)[0]

    @qml.qnode(qml.device("locc.network", network=network))
    def fidelity(angles):
        flips, phases = [], []
        for relay, rotations in enumerate(angles, 1):
            wires = network.wires(relay)
            for rotation, wire in zip(rotations, wires, strict=True):
                qml.Rot(*rotation, wire)
            qml.CNOT(wires)
            qml.Hadamard(wires[0])
            phases.append(qml.measure(wires[0]))
            flips.append(qml.measure(wires[1]))
        qml.cond(sum(flips) % 2, qml.X)(last)
        qml.cond(sum(phases) % 2, qml.Z)(last)
        return qml.expval(qml.Hermitian(bell(), [first, last]))

    return timed_jax(fidelity, np.random.default_rng(0).normal(0, 0.01, (parties - 2, 2, 3)), 200)


def swap_chain(parties, memories=None, length=0, channels="all"):
    """`locc.evaluate` of plain swapping, from the network's description to the value."""
    import penny_locc as locc

    def evaluate(count):
        link = {"state": "isotropic", "p": 0.9999, "length": length}
        network = {
            "parties": dict.fromkeys(range(count), memories),
            "links": [{"between": [k, k + 1], **link} for k in range(count - 1)],
            "classical_channels": channels,
        }
        return locc.evaluate("swap", network, locc.Swap([0, count - 1])).value

    evaluate(10)  # imports, which would flatter the ratio
    return timed(lambda: evaluate(parties), 1)


def decaying_swap_chain(parties):
    return swap_chain(parties, {"t1": 1.0, "t2": 0.5}, length=1)


def relayed_swap_chain(parties):
    return swap_chain(parties, {"t2": 0.5}, length=1, channels="links")


def random_circuit(pairs, memory=None, **hardware):
    """Record, compile and score 3n random bilateral gates a party, with noisy gates and readout."""
    import numpy as np
    import pennylane as qml

    import penny_locc as locc

    hardware |= {"gate_error": 0.01, "readout_error": 0.01, "memory": memory}
    link = {"between": ["a", "b"], "state": "isotropic", "fidelity": 0.9, "copies": pairs, "time": 1e-3}
    network = locc.Network.from_dict({"parties": dict.fromkeys("ab", hardware), "links": [link]})
    rng = np.random.default_rng(0)

    def protocol():
        live, unused = [0], list(range(1, pairs))
        while unused or len(live) > 1:
            arriving = unused[: (memory or pairs) - len(live)]
            live, unused = live + arriving, unused[len(arriving) :]
            for _ in range(3 * len(arriving)):
                first, second = rng.permutation(live)[:2]
                for party in "ab":
                    qml.Hadamard(f"{party}[{first}]")
                    qml.CNOT([f"{party}[{first}]", f"{party}[{second}]"])
            checked = live.pop(rng.integers(1, len(live)))
            locc.accept(qml.measure(f"a[{checked}]") == qml.measure(f"b[{checked}]"))

    return timed(lambda: locc.evaluate(protocol, network, locc.Distill(["a", "b"])).value, 5)


def dephasing_in_memory(pairs):
    return random_circuit(pairs, memory=4, t2=1.0)


def damping_in_memory(pairs):
    return random_circuit(pairs, memory=4, t1=1.0)


def in_process(work, size, python=sys.executable):
    command = [python, "-m", "benchmarks.steps", work.__name__, str(size)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1]).stdout
    return json.loads(output.splitlines()[-1])


def measured(found):
    return (
        f"{found['step'] * 1e3:,.{2 if found['step'] < 0.02 else 0}f} ms",
        f"{found['first']:.1f} s",
        f"{found['gib']:.1f} GiB",
        f"{found['value']:.10f}",
    )


def step(quairkit=None):
    table("n", "simulator", "step", "first call", "peak memory", "fidelity")
    for n in (4, 5, 8):
        row(n, "locc.network", *measured(in_process(engine_step, n)))
        if n <= 5:
            row(n, "default.mixed", *measured(in_process(mixed_step, n)))
        if n <= 5 and quairkit:
            row(n, "QuAIRKit", *measured(in_process(quairkit_step, n, quairkit)))
        row(n, "locc.network, four layers", *measured(in_process(deep_step, n)))
        if n <= 5 and quairkit:
            row(n, "QuAIRKit, four layers", *measured(in_process(deep_quairkit_step, n, quairkit)))


def chain():
    table("parties", "step", "first call", "peak memory", "fidelity")
    for parties in (10, 100):
        row(parties, *measured(in_process(chain_step, parties)))


def swap():
    table("chain", "300 parties", "3,000 parties", "ratio", "peak memory")
    kinds = {
        "no decay": swap_chain,
        "t1, t2 and lengths": decaying_swap_chain,
        "t2, and messages from neighbour to neighbour": relayed_swap_chain,
    }
    for name, work in kinds.items():
        short, long = (in_process(work, parties) for parties in (300, 3000))
        times = short["first"], long["first"]
        row(name, *(f"{t:.2f} s" for t in times), f"{times[1] / times[0]:.1f}", f"{long['gib']:.1f} GiB")


def scoring():
    table("random Clifford circuit", "pairs", "record, compile and score", "peak memory")
    for name, work, pairs in [
        ("no memory limit", random_circuit, 10),
        ("no memory limit", random_circuit, 20),
        ("memory 4, with t2", dephasing_in_memory, 24),
        ("memory 4, with t1, by contraction", damping_in_memory, 16),
    ]:
        found = in_process(work, pairs)
        row(name, pairs, f"{found['step'] * 1e3:.0f} ms", f"{found['gib']:.1f} GiB")


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](int(sys.argv[2]))))
