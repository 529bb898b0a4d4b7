# Swapping when Alice's and Bob's qubits were damped on their way. The learned protocol and heralded_swap,
# which is plain swapping that keeps its two best outcomes, both succeed half of the time.
network:
  parties: {alice: {ancillas: 1}, relay: , bob: {ancillas: 1}}
  links:
    - {between: [alice, relay], state: bell, noise: [{channel: amplitude_damping, gamma: $gamma, at: alice}]}
    - {between: [relay, bob], state: bell, noise: [{channel: amplitude_damping, gamma: $gamma, at: bob}]}
task: {kind: swap, between: [alice, bob], min_success: 0.5}
vary: {gamma: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]}
