# Two ion traps, 1 km apart. In each, one ion emits the photons and two more store qubits.
#
# Numbers marked [S] are from SquidASM (github.com/QuTech-Delft/squidasm, commit 162c82d),
# examples/tutorial/realistic_network_configurations/config_trapped_ions.yaml, which says that it is based on
# appendix A.6 of arXiv:2207.10579. It has two equal ions, and larger gate errors, of 0.1 and 0.02.
# All other numbers are illustrative.
default_party:
  gate_error: {XX: 0.004, ZI: 0.001, IZ: 0.001}   # illustrative
  one_qubit_gate_error: 0.0005    # illustrative
  gate_time: 107e-6               # [S]
  readout_error: [0.001, 0.004]   # illustrative
  readout_time: 1.5e-3            # [S]
  qubits:
    - {communication: true, t2: 0.085}            # [S]
    - {t2: 2}                     # illustrative
    - {t2: 2}
parties: [alice, bob]
links:
  - between: [alice, bob]
    state: double_click
    copies: 3
    length: 1                     # [S]
    attenuation: 0.25             # [S]
    efficiency: 0.111             # [S]
    visibility: 0.89              # [S]
    dark_count: 1.4e-5            # [S]
    time: 1e-4                    # illustrative
