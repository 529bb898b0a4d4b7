# LOCCNet's figure for two S states: learned, DEJMPS and the PPT bound.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: s_state, p: $p, copies: 2}
task: {kind: distill, between: [alice, bob]}
learn: {textbook: false}
vary: {p: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]}
