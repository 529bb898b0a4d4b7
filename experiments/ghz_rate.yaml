# GHZ states a second among four small nodes, against the mean fidelity that is asked for.
network: ../networks/four_nodes.yaml
task: {kind: distill, between: [a, b, c, d], until_success: true, objective: rate, min_fidelity: $fidelity}
vary:
  fidelity: [0.88, 0.91, 0.93, 0.95]
  t2: [2, 20]
plot: {x: fidelity, log: y}
