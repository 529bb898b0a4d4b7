# Swapping when the relay's qubits were damped on their way. Every protocol here always succeeds.
network:
  parties: {alice: , relay: , bob: {ancillas: 1}}
  links:
    - {between: [alice, relay], state: bell, noise: [{channel: amplitude_damping, gamma: $gamma, at: relay}]}
    - {between: [relay, bob], state: bell, noise: [{channel: amplitude_damping, gamma: $gamma, at: relay}]}
task: {kind: swap, between: [alice, bob]}
vary: {gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]}
