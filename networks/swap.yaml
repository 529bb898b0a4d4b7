# Two unequal links that meet at a relay, for entanglement swapping.
parties: [alice, relay, bob]
links:
  - {between: [alice, relay], state: isotropic, p: 0.9}
  - {between: [relay, bob], state: isotropic, p: 0.8}
