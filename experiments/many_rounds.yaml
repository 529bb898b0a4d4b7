# What each further round of messages buys, for two sets of product states. A few minutes.
network:
  parties: {alice: {ancillas: 1}, bob: {ancillas: 1}}
task: {kind: discriminate, between: [alice, bob], states: $states}
learn: {textbook: false}
vary: {learn.rounds: [0, 1, 2, 3, 4], states: [trine, domino]}
