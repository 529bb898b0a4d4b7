# A hub that shares one pair with each of three users.
parties: [hub, alice, bob, carol]
links:
  - {between: [hub, alice], state: isotropic, fidelity: 0.95}
  - {between: [hub, bob], state: isotropic, fidelity: 0.95}
  - {between: [hub, carol], state: isotropic, fidelity: 0.95}
