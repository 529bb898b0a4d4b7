"""The fixed text of the exported PennyLane script, but for the `main` that each task supplies."""

HEADER = '''\
"""An LOCC protocol, exported by penny-locc. It needs only PennyLane and its lightning plugin.

Each node function acts on one party's wires, takes the bits that it reads, and returns the bits that it
makes. Bits may be qml.measure outcomes or plain 0 and 1, so a node can also run alone in a QNode.
The network's noise is included, as unitaries on extra wires and as coins that flip bits.
"""

import numpy as np
import pennylane as qml
'''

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


def coin(chance, wire):
    qml.RY(2 * np.arcsin(np.sqrt(chance)), wire)
    return qml.measure(wire)
'''

RUNNING = '''\
def run(case, rotate_outputs=lambda: None):
    """Exact chances, jointly with acceptance, as an array over (guess, Z results of the outputs)."""

    # Nothing is postselected on the device: PennyLane can weigh correlated branches wrongly.
    @qml.defer_measurements
    @qml.qnode(qml.device("lightning.qubit"))
    def circuit():
        for vector, wires in SOURCES[case]:
            qml.StatePrep(vector, wires)
        bits = protocol()
        rotate_outputs()
        read = [bits[name] for name in JUDGED] + [qml.measure(wire) for wire in OUTPUTS]
        return qml.probs(op=read) if read else qml.probs(wires=[0])

    chances = circuit().reshape(2 ** len(JUDGED), 2 ** len(OUTPUTS), -1).sum(axis=2)
    rows = np.arange(len(chances))
    values = {name: rows >> (len(JUDGED) - 1 - k) & 1 for k, name in enumerate(JUDGED)}
    for name, entry in TABLES.items():
        values[name] = np.array(entry["table"])[tuple(values[source] for source in entry["of"])]
    for name in ACCEPT:
        chances = chances * np.reshape(values[name], (-1, 1))
    guess = values.get("guess", 0) + 0 * rows
    return np.array([chances[guess == answer].sum(axis=0) for answer in ANSWERS])
'''


PLAIN = """\
def main():
    for case in range(len(SOURCES)):
        chances = run(case)
        print("success probability:", chances.sum())
        if "guess" in TABLES:
            print(f"joint chances of success and the guesses {ANSWERS}:", *chances.sum(axis=1))
        if OUTPUTS:
            print("joint chances of success and the outputs' Z results:", *chances.sum(axis=0))
"""

ENDING = """\
if __name__ == "__main__":
    if CANNOT_RUN:
        raise SystemExit(CANNOT_RUN)
    main()
"""
