# Six pairs to one, above the best Clifford protocol's fidelity of 0.926326.
# six_copies.json is such a protocol, and `--set protocol=six_copies.json` evaluates it.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: isotropic, fidelity: 0.7, copies: 6}
task: {kind: distill, between: [alice, bob], min_success: 0.064}
learn: {textbook: false, rounds: 0}
