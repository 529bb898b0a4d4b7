# From a learned circuit to a formula: learn and shorten at the first point, then retrain only the free angles.
# Up to its sign and quarter turns, each is LOCCNet's arccos(1 − p) + π.
network: ../networks/two_pairs.yaml
task: {kind: distill, between: [alice, bob]}
learn: {rounds: 0, textbook: false, simplify: 1e-8}
retrain: true
vary: {p: [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1]}
