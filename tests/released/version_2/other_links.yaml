version: 2
parties:
  a: {}
  b: {}
links:
- between: [a, b]
  state: single_click
  alpha: 0.1
  efficiency: 1.0
  attenuation: 0.2
  length: 50.0
- between: [a, b]
  state: double_click
  efficiency: 1.0
  attenuation: 0.2
  visibility: 0.9
  dark_count: 1e-05
  length: 20.0
- between: [a, b]
  state: isotropic
  fidelity: 0.7
  dimension: 3
classical_error: 0.0
classical_channels: all
