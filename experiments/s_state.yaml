# Rediscover LOCCNet's protocol for two S states from random starts, and shorten it.
# With `--set learn.rounds=1` Bob may react to Alice's bit, and the same fidelity comes more often.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: s_state, p: $p, copies: 2}
task: {kind: distill, between: [alice, bob]}
learn: {seed: 0, rounds: 0, textbook: false, simplify: 1e-8}
vary: {p: [0.7]}
