# A GHZ state from three and from four pairs of fidelity 0.9 (de Bone et al., arXiv:2010.12259).
network:
  parties: [alice, bob, carol]
  default_link: {state: isotropic, fidelity: 0.9}
  links:
    - {between: [alice, bob], copies: $copies}
    - {between: [bob, carol]}
    - {between: [alice, carol]}
task: {kind: distill, between: [alice, bob, carol]}
vary: {copies: [1, 2]}
