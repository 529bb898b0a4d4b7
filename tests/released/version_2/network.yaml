version: 2
parties:
  alice:
    gate_error: 0.01
    t2: 0.5
    memory: 2
    label: Delft
    position: [4.36, 52.0]
  bob: {readout_error: 0.02, memory: 2}
links:
- between: [alice, bob]
  state: bell_diagonal
  weights: [0.85, 0.1, 0.03, 0.02]
  copies: 2
  length: 10.0
  time: 0.001
  herald_probability: 0.5
classical_error: 0.0
classical_channels: all
