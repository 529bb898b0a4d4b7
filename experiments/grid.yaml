# One pair across a 3 × 3 grid of single links: the learner chooses where to swap and where to check.
network: ../networks/grid.yaml
task: {kind: distill, between: [alice, bob]}
