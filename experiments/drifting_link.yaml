# One protocol for a link that may be poor or good, without knowing which.
network: ../networks/two_pairs.yaml
task: {kind: distill, between: [alice, bob]}
across: {p: [0.3, 0.7]}
