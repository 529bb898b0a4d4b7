# How bright should a single-click link be? More light heralds more often, but gives a worse pair.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: single_click, alpha: $alpha, length: 50}
task: {kind: distill, between: [alice, bob], objective: bb84}
tune: {alpha: [0.01, 0.5]}
