"""Every way to run a protocol gives the same state. PENNY_LOCC_EXAMPLES sets the number of cases."""

import json
import os
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer import AerSimulator
from scipy.stats import binom

import penny_locc as locc
from penny_locc import engine
from penny_locc.backends.checking.planning import plan_execution
from penny_locc.backends.checking.stim_circuits import StimSampler
from penny_locc.backends.checking.trajectories import Trajectories
from penny_locc.backends.programs.program import joint_program
from penny_locc.backends.programs.settings import local_settings
from penny_locc.compiler.circuit import compile_protocol
from penny_locc.exporters.layout import ExportLayout
from penny_locc.exporters.manifest import manifest
from penny_locc.exporters.openqasm import OpenQasm
from penny_locc.protocol.recording import record
from tests import dense
from tests.backends.protocols import assert_agrees
from tests.exporters.helpers import BASES, loads, measured_in, named_bits, value
from tests.properties.random_cases import random_case

EXAMPLES = int(os.environ.get("PENNY_LOCC_EXAMPLES", "16"))
FALSE_ALARM = 1e-9  # for one count
AER = AerSimulator(max_parallel_threads=1, shot_branching_enable=True)
SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


def assert_sampled_from(frequencies, shots, statistics, bases):
    """The frequencies are those of acceptance with each pair of results in these bases."""
    strings = [4 * first + second for first in (0, bases[0]) for second in (0, bases[1])]
    probabilities = np.clip(SIGNS @ statistics[strings] / 4, 0, 1)
    counts = np.rint(frequencies * shots)
    tails = np.minimum(binom.cdf(counts, shots, probabilities), binom.sf(counts - 1, shots, probabilities))
    assert tails.min() > FALSE_ALARM, (frequencies, probabilities)


def on_aer(protocol, network, bases, seed, shots):
    layout = ExportLayout(protocol, [network])
    described = json.loads(manifest(layout, {}, []))
    circuit = loads(measured_in(OpenQasm(layout).simulation(network, ""), bases))
    frequencies = np.zeros(4)
    for key, count in AER.run(circuit, shots=shots, seed_simulator=seed).result().get_counts().items():
        words = [list(map(int, word)) for word in key[::-1].split()]
        registers = dict(zip((register.name for register in circuit.cregs), words, strict=True))
        if all(value(name, named_bits(registers, described), described) for name in described["accept"]):
            frequencies[2 * registers["result"][0] + registers["result"][1]] += count / shots
    return frequencies


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_the_engine_the_dense_reference_lightning_stim_a_saved_file_and_aer_agree(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    bases = rng.choice(list(BASES), 2).tolist()
    protocol = record(partial(case.protocol, channels=True), case.quiet)
    circuit = compile_protocol(protocol, case.quiet)
    exact = np.ravel(engine.statistics(circuit))

    reference, _ = dense.simulate(case.quiet, partial(case.protocol, channels=True), case.outputs)
    assert np.abs(engine.to_matrices(exact) - reference).max() < 1e-12

    execution = plan_execution(circuit, [case.quiet], "lightning.qubit", None)
    assert np.abs(execution.statistics(execution.run(rng)).ravel() - exact).max() < 1e-12

    saved = locc.Protocol.from_dict(json.loads(json.dumps(protocol.to_dict())))
    noisy = compile_protocol(protocol, case.noisy)
    with_noise = np.ravel(engine.statistics(compile_protocol(saved, case.noisy)))
    assert np.abs(np.ravel(engine.statistics(noisy)) - with_noise).max() < 1e-12

    needed = np.arange(16) == 4 * bases[0] + bases[1]
    (setting,) = local_settings(case.outputs, needed)
    program = setting.after(joint_program(noisy, case.noisy))
    assert_sampled_from(Trajectories(program).sample(2048, rng).values, 2048, with_noise, bases)
    if case.is_clifford:
        assert_sampled_from(
            StimSampler(program.placed()).sample(20_000, rng).values, 20_000, with_noise, bases
        )

    # OpenQASM has no channels, so its noise is that of the links.
    plain = record(partial(case.protocol, channels=False), case.quiet)
    without_channels = np.ravel(engine.statistics(compile_protocol(plain, case.quiet)))
    assert_sampled_from(on_aer(plain, case.quiet, bases, seed, 1000), 1000, without_channels, bases)


@pytest.mark.parametrize("seed", range(min(EXAMPLES // 4, 200)))
def test_hardware_noise_is_the_same_node_by_node_and_as_a_mixture_on_a_device_object(seed):
    case, task = random_case(10**6 + seed), locc.Distill(["alice", "bob"])
    protocol = record(partial(case.protocol, channels=True), case.noisy)
    exact = locc.evaluate(protocol, case.noisy, task)
    assert_agrees(locc.confirm(protocol, case.noisy, task, method="nodes"), exact)
    device = qml.device("lightning.qubit", wires=12, seed=seed)
    assert_agrees(locc.confirm(protocol, case.noisy, task, device=device, shots=100), exact)
