# The double trine: a weak measurement and an answer beat every one-way protocol (arXiv:1304.1555).
network:
  parties: {alice: {ancillas: 2}, bob: {ancillas: 1}}
task:
  kind: discriminate
  between: [alice, bob]
  states:
    - [1, 0, 0, 0]
    - [0.25, -0.4330127018922193, -0.4330127018922193, 0.75]
    - [0.25, 0.4330127018922193, 0.4330127018922193, 0.75]
learn: {textbook: false}
vary: {learn.rounds: [1, 2]}
