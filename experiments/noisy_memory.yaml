# Purification in three qubits that are measured and refilled, with noisy gates and readout
# (the model of Krastanov, Albert and Jiang, arXiv:1712.09762).
network:
  parties:
    alice: &node {memory: 3, gate_error: 0.01, readout_error: 0.01}
    bob: *node
  links:
    - {between: [alice, bob], state: isotropic, fidelity: 0.9, copies: $n}
task: {kind: distill, between: [alice, bob]}
vary: {n: [2, 3, 5, 8]}
