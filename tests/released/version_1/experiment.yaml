version: 1
network: network.yaml
task: {kind: distill, between: [alice, bob]}
protocol: dejmps
learn: {seed: 3}
bound: {extension: 1}
