# Secret key against distance, over single-click links. With one copy of each link there is nothing to
# distil. With two, the learner distils where that gives more key.
network: $route
task: {kind: swap, between: [alice, bob], objective: bb84}
learn: {effort: 0.25}
vary:
  distance: [50, 100, 200, 300, 400]
  copies: [1, 2]
  route: [../networks/direct.yaml, ../networks/one_repeater.yaml, ../networks/three_repeaters.yaml]
plot: {x: distance, log: y}
