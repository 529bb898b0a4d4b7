# Distilling two S states with noisy two-qubit gates. The noise-blind baseline is learned and shortened
# for perfect gates, and then run on the noisy ones.
network:
  parties: {alice: {gate_error: $error}, bob: {gate_error: $error}}
  links:
    - {between: [alice, bob], state: s_state, p: 0.7, copies: 2}
task: {kind: distill, between: [alice, bob], min_success: 0.1}
learn: {rounds: 0, noise_blind: true, simplify: 1e-8}
vary: {error: [0, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2]}
