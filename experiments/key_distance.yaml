# Secret key a second against distance, over single-click links, with memories of T2 = 1 s. Each node can
# hold two copies of a link. The learner chooses whether to distil, the order of swaps and the cut-offs.
network: $route
task: {kind: swap, between: [alice, bob], objective: bb84, until_success: true}
learn: {effort: 0.25}
vary:
  distance: [50, 100, 200, 300, 400]
  copies: [2]
  route: [../networks/direct.yaml, ../networks/one_repeater.yaml, ../networks/three_repeaters.yaml]
plot: {x: distance, log: y}
