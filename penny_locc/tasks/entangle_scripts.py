"""How an exported script scores the entanglement that it has made."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from penny_locc.pauli.key import conference_fraction, entropy, key_fraction
from penny_locc.tasks.goal import Goal
from penny_locc.tasks.task import ScriptScoring

_SCRIPT_MAIN = """\
def main():
    # This reflection takes the target to |0...0>, up to a phase.
    axis = TARGET * np.exp(-1j * np.angle(TARGET[0])) + np.eye(len(TARGET))[0]
    mirror = np.eye(len(TARGET)) - 2 * np.outer(axis, axis.conj()) / np.vdot(axis, axis)
    (probabilities,) = run(0, lambda: qml.QubitUnitary(mirror, OUTPUTS))
    success = probabilities.sum()
    print("success probability:", success)
    print("fidelity:", probabilities[0] / success if success > 1e-14 else "none, as it never succeeds")
"""
_RATE_MAIN = """\
def main():
    pairs = len(OUTPUTS) // 2

    def to_bell_basis():
        for a, b in zip(OUTPUTS[:pairs], OUTPUTS[pairs:]):
            qml.CNOT([a, b])
            qml.Hadamard(a)

    (probabilities,) = run(0, to_bell_basis)
    success = probabilities.sum()
    print("success probability:", success)
    if success > 1e-14:
        by_pair = np.arange(2 * pairs).reshape(2, pairs).T.ravel()  # a pair's phase flip, then its bit flip
        weights = probabilities.reshape([2] * (2 * pairs)).transpose(by_pair).ravel() / success
        fraction = max(0, key_fraction(OBJECTIVE, weights))
        print(f"{OBJECTIVE} for each run, before dividing by the attempts:", success * fraction)
"""
_CONFERENCE_MAIN = """\
def main():
    (in_z,), (in_x,) = run(0), run(0, lambda: [qml.Hadamard(wire) for wire in OUTPUTS])
    success = in_z.sum()
    print("success probability:", success)
    if success > 1e-14:
        signs = 1 - 2 * (np.arange(len(in_z))[:, None] >> np.arange(len(OUTPUTS)) & 1)
        xx, zz = in_x @ signs.prod(axis=1) / success, signs.T * in_z @ signs / success
        fraction = max(0, conference_fraction(xx, zz))
        print("conference_key for each run, before dividing by the attempts:", success * fraction)
"""


def script_scoring(goal: Goal) -> ScriptScoring:
    if goal.merit == "conference_key":
        return ScriptScoring(_source(entropy, conference_fraction) + _CONFERENCE_MAIN, {})
    if goal.is_rate:
        return ScriptScoring(_source(entropy, key_fraction) + _RATE_MAIN, {"OBJECTIVE": goal.merit})
    return ScriptScoring(_SCRIPT_MAIN, {"TARGET": goal.target.vector})


def _source(*formulas: Callable[..., object]) -> str:
    return "".join(
        inspect.getsource(formula).replace(": ModuleType = ", "=") + "\n\n" for formula in formulas
    )
