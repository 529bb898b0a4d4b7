# Four isotropic pairs, each of fidelity (1 + 3p)/4.
parties: [alice, bob]
links:
  - {between: [alice, bob], state: isotropic, p: $p, copies: 4}
defaults: {p: 0.7}
