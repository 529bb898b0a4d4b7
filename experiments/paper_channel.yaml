# LOCCNet's figure for simulating amplitude damping from its Choi state, on that figure's own score.
# `--set task.score=haar` scores the whole channel; `--set task.training_states=basis` trains as the paper did.
network:
  parties: {alice: , bob: {ancillas: 0}}
  links:
    - {between: [alice, bob], state: bell, noise: [{channel: amplitude_damping, gamma: $gamma, at: bob}]}
task:
  kind: simulate_channel
  sender: alice
  receiver: bob
  channel: {channel: amplitude_damping, gamma: $gamma}
  score: per_branch
learn: {textbook: false}
vary: {gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]}
