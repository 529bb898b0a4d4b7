# Swapping along twenty parties, confirmed on lightning node by node.
network: ../networks/chain.yaml
task: {kind: swap, between: [alice, bob]}
protocol: swap
