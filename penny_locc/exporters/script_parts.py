"""The fixed text of the exported PennyLane script, but for the `main` that each task supplies.

A task's `main` may call `run(case, rotate_outputs)`, and read OUTPUTS, SOURCES and ANSWERS.
"""

HEADER = '''\
"""An LOCC protocol, exported by penny-locc. It needs only PennyLane and its lightning plugin.

Each node function acts on one party's wires, takes the bits that it reads, and returns the bits that it
makes. Bits may be qml.measure outcomes or plain 0 and 1, so a node can also run alone in a QNode.
{noise}
"""

{imports}import numpy as np
import pennylane as qml
'''
SAMPLED_IMPORTS = "import contextlib\nimport io\nimport re\n\n"
EXACT_NOISE = "The network's noise is included, as unitaries on extra wires and as coins that flip bits."
SAMPLED_NOISE = "The network's noise is included: each shot draws its own errors, and is a pure circuit."

CONDITIONS = '''\
def parity(*bits):
    return sum(bits) % 2


def matches(bits, patterns):
    """1 where the bits read as one of the patterns, and else 0. A dash stands for either value."""
    if len(patterns) > 1:
        half = len(patterns) // 2
        return matches(bits, patterns[:half]) + matches(bits, patterns[half:])
    holds = len(patterns)
    for bit, wanted in zip(bits, "".join(patterns)):
        if wanted != "-":
            holds = holds * (bit if wanted == "1" else 1 - bit)
    return holds


def joint_probabilities(rows, weights):
    """A row has DECISION_BITS, then the outputs' Z results. Gives an array over (guess, results)."""
    values = dict(zip(DECISION_BITS, rows.T))
    for name, entry in TABLES.items():
        values[name] = np.array(entry["table"])[tuple(values[source] for source in entry["of"])]
    for name in ACCEPT:
        weights = weights * values[name]
    results = rows[:, len(DECISION_BITS) :] @ 2 ** np.arange(len(OUTPUTS))[::-1]
    guess = values.get("guess", 0)
    return np.array([np.bincount(results, weights * (guess == k), 2 ** len(OUTPUTS)) for k in ANSWERS])
'''

EXACT = '''\
def coin(probability, wire):
    qml.RY(2 * np.arcsin(np.sqrt(probability)), wire)
    return qml.measure(wire)


def prepare(purification, wires):
    qml.StatePrep(purification, wires)


def deferred(operations):
    """Gates alone, and the wire that holds each outcome. Only a qubit that is used again needs a copy."""
    last = {wire: k for k, op in enumerate(operations) for wire in op.wires}
    last |= dict.fromkeys(OUTPUTS, len(operations))
    copied, holder = [], {}
    for k, op in enumerate(operations):
        if isinstance(op, qml.ops.MidMeasure):
            wire = holder[op] = op.wires[0]
            if last[wire] > k:
                holder[op] = f"copy{k}"
                copied.append(qml.CNOT([wire, holder[op]]))
                if op.reset:
                    copied.append(qml.CNOT([holder[op], wire]))
            op = qml.ops.MidMeasure(holder[op], meas_uid=op.meas_uid)
        copied.append(op)
    (tape,), _ = qml.defer_measurements(qml.tape.QuantumScript(copied))
    return tape.operations, holder


def run(case, rotate_outputs=lambda: None):
    """Exact probabilities, jointly with acceptance, as an array over (guess, Z results of the outputs)."""
    with qml.queuing.AnnotatedQueue() as queue:
        for state, wires in SOURCES[case]:
            prepare(state, wires)
        bits = protocol()
        rotate_outputs()
    gates, holder = deferred(qml.tape.QuantumScript.from_queue(queue).operations)
    # Nothing is postselected on the device: PennyLane can weigh correlated branches wrongly.
    read = [holder[bits[name].measurements[0]] for name in DECISION_BITS] + OUTPUTS
    tape = qml.tape.QuantumScript(gates, [qml.probs(wires=read or [0])])
    (probabilities,) = qml.execute([tape], qml.device("lightning.qubit"))
    probabilities = probabilities.reshape(2 ** len(read), -1).sum(axis=1)
    possible = np.flatnonzero(probabilities)
    return joint_probabilities(possible[:, None] >> np.arange(len(read))[::-1] & 1, probabilities[possible])
'''

SAMPLED = '''\
RNG = np.random.default_rng(0)
MEASURED, REDRAWN = [], []  # the counts of each run; and frequencies that stand in for the next runs


def draw(names, probabilities):
    """Bits that read as the binary number k with probabilities[k]."""
    number = RNG.choice(len(probabilities), p=probabilities)
    return {name: int(digit) for name, digit in zip(names, np.binary_repr(number, len(names)))}


def prepare(components, wires):
    """One of the rows, whose squared norms are their probabilities."""
    weights = np.linalg.norm(components, axis=1) ** 2
    qml.StatePrep(components[RNG.choice(len(weights), p=weights / weights.sum())], wires, normalize=True)


def run(case, rotate_outputs=lambda: None):
    """Frequencies, jointly with acceptance, as an array over (guess, Z results of the outputs)."""
    if REDRAWN:
        return REDRAWN.pop(0)
    bits = {}

    @qml.set_shots(1)
    @qml.qnode(qml.device("lightning.qubit", wires=QUBITS, seed=RNG), mcm_method="one-shot")
    def circuit():
        for state, wires in SOURCES[case]:
            prepare(state, wires)
        bits.update(protocol())
        rotate_outputs()
        measured = [bits[name] for name in DECISION_BITS if not isinstance(bits[name], int)]
        return qml.sample(op=measured + [qml.measure(wire) for wire in OUTPUTS or [0]])

    def shot():
        results = iter(np.ravel(circuit()))
        row = [bits[name] if isinstance(bits[name], int) else next(results) for name in DECISION_BITS]
        return row + [next(results) for _ in OUTPUTS]

    counts = joint_probabilities(np.array([shot() for _ in range(SHOTS)], int), np.ones(SHOTS))
    print(f"the figures are estimates; accepted shots of {SHOTS}:", int(counts.sum()))
    MEASURED.append(counts)
    return counts / SHOTS


def redrawn(counts):
    """Frequencies that could have given these counts. One shot is added, so that no error comes out as 0."""
    failures = [SHOTS - counts.sum() + 1] if ACCEPT else []
    drawn = RNG.dirichlet([*(counts.ravel() + 1 / counts.size), *failures])
    return drawn[: counts.size].reshape(counts.shape)


def redrawn_figures():
    """The name and the numbers of each line that main prints for such frequencies."""
    REDRAWN[:] = map(redrawn, MEASURED)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main()
    lines = re.findall(r"^(.+): ([-+.\\de ]+)$", printed.getvalue(), re.MULTILINE)
    return [(name, np.array(numbers.split(), float)) for name, numbers in lines]


def print_standard_errors(copies=200):
    if not all(counts.any() for counts in MEASURED):
        print("standard errors: none, as too few shots were accepted. Raise SHOTS.")
        return
    for line in zip(*(redrawn_figures() for _ in range(copies))):
        errors = np.std([numbers for _, numbers in line], axis=0, ddof=1)
        if errors.max() > 1e-12:
            print(f"standard error of {line[0][0]}:", *(f"{error:.2g}" for error in errors))
'''

PLAIN = """\
def main():
    for case in range(len(SOURCES)):
        joint = run(case)
        print("success probability:", joint.sum())
        if "guess" in TABLES:
            print(f"joint probabilities of success and the guesses {ANSWERS}:", *joint.sum(axis=1))
        if OUTPUTS:
            print("joint probabilities of success and the outputs' Z results:", *joint.sum(axis=0))
"""

ENDING = """\
if __name__ == "__main__":
    if CANNOT_RUN:
        raise SystemExit(CANNOT_RUN)
    main()
"""
SAMPLED_ENDING = ENDING + "    print_standard_errors()\n"
