# Learn entanglement swapping from random starts alone.
network: ../networks/swap.yaml
task: {kind: swap, between: [alice, bob]}
learn: {textbook: false}
