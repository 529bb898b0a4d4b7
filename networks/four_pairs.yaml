# Four isotropic pairs, each of fidelity 0.775.
parties: [alice, bob]
links:
  - {between: [alice, bob], state: isotropic, p: 0.7, copies: 4}
