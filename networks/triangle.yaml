# Three parties with a pair on every side, to make a GHZ state from.
parties: [alice, bob, carol]
links:
  - {between: [alice, bob], state: isotropic, fidelity: 0.9}
  - {between: [bob, carol], state: isotropic, fidelity: 0.9}
  - {between: [alice, carol], state: isotropic, fidelity: 0.9}
