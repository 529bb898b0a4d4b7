# LOCCNet's figure for four isotropic pairs. They are entangled for p above 1/3.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: isotropic, p: $p, copies: 4}
task: {kind: distill, between: [alice, bob]}
learn: {textbook: false, rounds: 0}
vary: {p: [0.4, 0.46, 0.52, 0.58, 0.64, 0.7, 0.76, 0.82, 0.88, 0.94, 1]}
