# n isotropic pairs to one, to compare with the best Clifford protocols (Jansen et al., arXiv:2103.03669).
# From `--set n=6` on, it takes longer.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: isotropic, fidelity: 0.7, copies: $n}
task: {kind: distill, between: [alice, bob]}
vary: {n: [2, 3, 4, 5]}
