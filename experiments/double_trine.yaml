# The double trine: a weak measurement and an answer beat every one-way protocol (arXiv:1304.1555).
network:
  parties: {alice: {ancillas: 1}, bob: {ancillas: 1}}
task: {kind: discriminate, between: [alice, bob], states: trine}
learn: {textbook: false}
vary: {learn.rounds: [1, 2]}
