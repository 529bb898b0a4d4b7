# Two NV centres in diamond, 1 km apart. Each has an electron spin, which emits the photons, and two carbon
# spins, which are coupled to the electron alone.
#
# Numbers marked [S] are from SquidASM (github.com/QuTech-Delft/squidasm, commit 162c82d),
# examples/tutorial/realistic_network_configurations/config_color_centers.yaml, which says that it is based on
# appendix A.5 of arXiv:2207.10579. Its depolarising probabilities are taken as they stand. It has one carbon
# and a double-click link. All other numbers are illustrative.
default_party:
  gate_error: 0.06                # [S] between electron and carbon
  gate_time: 500e-6               # [S]
  readout_error: [0.07, 0.005]    # [S] the electron's; illustrative for a carbon, which is read through it
  readout_time: 3.7e-6            # [S] likewise
  coupling: [[0, 1], [0, 2]]
  qubits:
    - {communication: true, t1: 3600, t2: 0.5, one_qubit_gate_error: 0.01}      # [S]
    - &carbon
      t1: 36000                   # [S]
      t2: 1                       # [S]
      one_qubit_gate_error: 0.002 # [S] of a rotation about Z
      attempt_dephasing: 2e-4     # illustrative
    - *carbon
parties: [alice, bob]
links:
  - between: [alice, bob]
    state: single_click
    copies: 2
    length: 1                     # [S]
    attenuation: 0.25             # [S]
    efficiency: 5.1e-4            # [S]
    visibility: 0.9               # [S]
    dark_count: 1.5e-7            # [S]
    alpha: 0.2                    # illustrative
    phase_noise: 0.25             # illustrative
    time: 1e-5                    # illustrative
