# A controlled phase between two parties, through one noisy pair. A weak gate is better done without the link.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: isotropic, fidelity: 0.9}
task: {kind: apply_gate, gate: ControlledPhaseShift, angles: $angle, between: [alice, bob]}
vary: {angle: [0.5, 1.0, 1.5, 2.0, 2.5, 3.0]}
