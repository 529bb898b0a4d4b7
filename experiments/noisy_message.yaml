# Discrimination when Alice's bit may arrive flipped: trained with that noise, and without.
network: {parties: [alice, bob], classical_error: $flip}
task:
  kind: discriminate
  between: [alice, bob]
  states:
    - {state: bell, which: phi+}
    - {state: bell, which: phi-, noise: [{channel: amplitude_damping, gamma: 0.8}]}
learn: {textbook: false, noise_blind: true}
vary: {flip: [0, 0.1, 0.2, 0.3, 0.4, 0.5]}
