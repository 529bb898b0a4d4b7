version: 1
parties:
  alice: {gate_error: 0.01, t1: 0.5}
  bob:
    ancillas: 1
    readout_error: 0.02
    coupling:
    - [0, 1]
    - [1, 2]
links:
- between: [alice, bob]
  state: isotropic
  fidelity: 0.9
  length: 10.0
- between: [alice, bob]
  state: bell
  which: phi+
  noise:
  - {channel: amplitude_damping, gamma: 0.2, at: bob}
classical_error: 0.001
classical_channels: all
