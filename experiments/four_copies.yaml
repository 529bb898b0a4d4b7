# Four isotropic pairs to one: better than nested DEJMPS, with four CNOTs a party.
network: ../networks/four_pairs.yaml
task: {kind: distill, between: [alice, bob]}
