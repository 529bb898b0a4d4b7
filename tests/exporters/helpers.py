"""Read an export as its manual says to."""

import re
from functools import reduce
from unittest import mock

from antlr4 import ParserATNSimulator, PredictionMode
from qiskit import qasm3

BASES = {1: "h {};", 2: "rx(pi / 2) {};", 3: ""}  # by the number of the Pauli


def loads(text):
    """Qiskit's importer, with its parser in the quick mode, which does not backtrack at every `if`."""
    always_sll = property(lambda _: PredictionMode.SLL, lambda *_: None)
    with mock.patch.object(ParserATNSimulator, "predictionMode", always_sll, create=True):
        return qasm3.loads(text)


def value(name, bits, manifest):
    if name in bits:
        return bits[name]
    entry = manifest["values"][name]
    return reduce(lambda table, source: table[value(source, bits, manifest)], entry["of"], entry["table"])


def measured_in(text, paulis):
    """Rotate the outputs where the file says to."""
    return re.sub(
        r"result\[(\d+)\] = measure (.*);",
        lambda line: BASES[paulis[int(line[1])]].format(line[2]) + line[0],
        text,
    )


def named_bits(registers, manifest):
    bits = {bit["name"]: registers["m"][bit["index"]] for bit in manifest["bits"]}
    return bits | {coin["name"]: registers["coins"][coin["index"]] for coin in manifest.get("coins", ())}


def assert_flat(text):
    """No `if` holds another, or a measurement."""
    bodies = re.findall(r"\bif \([^)]*\) \{([^}]*)\}", text)
    assert not re.search(r"\b(if|measure|reset)\b", " ".join(bodies)) and "else" not in text
