"""Networks and seeded random protocols that several tests share."""

import contextlib
import io
import runpy
import warnings

import numpy as np
import pennylane as qml
import stim
from scipy.stats import unitary_group

import penny_locc as locc

AB = ["alice", "bob"]
ABC = ["alice", "bob", "carol"]
PHI = np.array([1, 0, 0, 1]) / np.sqrt(2)


def network(parties, links=(), **extra):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", locc.LoccWarning)  # separable links are wanted at the ends of ranges
        return locc.Network.from_dict({"parties": parties, "links": list(links), **extra})


def links(edges, copies=1, **state):
    return [{"between": list(edge), "copies": copies, **(state or {"state": "bell"})} for edge in edges]


def pairs(copies, state, parties=AB, extra=None, **fields):
    return network(parties, [{"between": AB, "state": state, "copies": copies, **fields}], **(extra or {}))


def chain(strengths, **extra):
    names = ["alice", *(f"r{k}" for k in range(1, len(strengths))), "bob"]
    links = [{"between": names[k : k + 2], "state": "isotropic", "p": p} for k, p in enumerate(strengths)]
    return network(names, links, **extra)


def damping(gamma):
    return {"channel": "amplitude_damping", "gamma": gamma}


def noisy_bell_task(gamma):
    return locc.Discriminate(AB, ["phi+", {"state": "bell", "which": "phi-", "noise": [damping(gamma)]}])


def random_state(rng, qubits, rank=2):
    columns = rng.normal(size=(2**qubits, rank)) + 1j * rng.normal(size=(2**qubits, rank))
    return columns @ columns.conj().T / np.sum(np.abs(columns) ** 2)


def random_stabilisers(rng, qubits):
    simulator = stim.TableauSimulator()
    for _ in range(10 * qubits):
        getattr(simulator, rng.choice(["h", "s", "x", "sqrt_x"]))(rng.integers(qubits))
        simulator.cx(*rng.permutation(qubits)[:2])
    tableau = simulator.current_inverse_tableau().inverse()
    return tuple(str(generator).replace("_", "I") for generator in tableau.to_stabilizers())


def random_network(rng, **extra):
    holders = [[AB, AB], [AB, ["carol", "bob"]], [ABC, ["carol", "alice"]]][rng.integers(3)]
    parties = {
        party: {"ancillas": int(party == "alice")} for party in ABC if any(party in h for h in holders)
    }
    links = [{"between": own, "state": "matrix", "matrix": random_state(rng, len(own))} for own in holders]
    return network(parties, links, **extra)


def random_protocol(net, seed, moves=4):
    """A function of six angles with rounds of gates, channels, resets, conditions and an accept rule."""

    def protocol(angles):
        rng, bits = np.random.default_rng(seed), []
        for move in range(moves):
            wires = list(rng.permutation(net.wires(net.parties[move % len(net.parties)])).tolist())
            qml.Rot(angles[move], angles[move + 1], 0.3, wires[0])
            qml.QubitUnitary(unitary_group.rvs(2 ** len(wires), random_state=rng), wires)
            if bits:
                a, b = (bits[k] for k in rng.integers(len(bits), size=2))
                condition = [a, a + 2 * b >= 2, a ^ b, ~a & b, a == b, a * b + a != 1][rng.integers(6)]
                qml.cond(condition, qml.RY, qml.RX)(angles[move], wires[-1])
                qml.cond(b, qml.PhaseFlip)(0.2, wires[0])
            if len(wires) > 1:
                qml.IsingXY(angles[5], wires[:2])
            qml.AmplitudeDamping(0.15, wires[-1])
            bits.append(qml.measure(wires[0], reset=bool(rng.integers(2))))
            qml.RX(0.4, wires[0])
        locc.accept([bits[0] == bits[1], bits[0] + bits[-1] > 0, bits[1] != bits[-1]][rng.integers(3)])
        return [net.wires(party)[0] for party in AB]

    return protocol


def check_occupancy(circuit):
    """Replay the arrivals: no wire is used before it arrives, or after its qubit has passed on."""
    net, holder = circuit.network, {}
    linked = {wire for link in net.links for wire in link.wires}
    seen = set()
    for position, step in enumerate([*circuit.steps, None]):
        for wire in (w for at, link in circuit.arrivals if at == position for w in net.links[link].wires):
            holder[circuit.placement[wire]] = wire
        for wire in circuit.outputs if step is None else step.wires:
            if wire not in linked and wire not in seen:
                holder[circuit.placement[wire]] = wire
            seen.add(wire)
            assert holder[circuit.placement[wire]] == wire
    for party in net.parties:
        assert set(holder) & set(net.wires(party)) <= set(net.wires(party)[: net.party(party).memory])


def isotropic(fidelity):
    return {"state": "isotropic", "fidelity": fidelity}


def noisy(error, **more):
    return {"gate_error": error, "readout_error": error, **more}


def noisy_pairs(copies, fidelity=0.9, error=0.01, **more):
    """By default, the model of Krastanov, Albert and Jiang (arXiv:1712.09762)."""
    return pairs(copies, "isotropic", dict.fromkeys(AB, noisy(error, **more)), fidelity=fidelity)


def over(graph, link, hardware=None, **extra):
    """A network on a graph. An edge's own attributes join those of `link`."""
    links = [{"between": [a, b], **link, **own} for a, b, own in graph.edges(data=True)]
    return network({str(node): hardware for node in graph}, links, **extra)


def search(net, task, **options):
    """The learner alone, with no bound and no device."""
    return locc.solve(net, task, learn=options, bound=False, device=None)


def figures(result):
    return result.value, result.success_probability


def confirmed(result):
    """Whether a device gives the same score: to rounding, or within the error of its shots."""
    check = locc.confirm(result.protocol)
    return abs(check.value - result.value) <= 5 * check.stderr + 1e-8


def printed_figures(folder):
    """The number at the end of each line that an exported script prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(folder / "run_protocol.py"), run_name="__main__")
    lines = [line.rpartition(": ")[2] for line in printed.getvalue().splitlines()]
    return [float(text) for text in lines if text[:1].isdigit() and " " not in text]


def both(hardware):
    return dict.fromkeys(AB, hardware)
