# Four isotropic pairs to one: better than nested DEJMPS. Add `--simplify 1e-6` for four CNOTs a party.
network: ../networks/four_pairs.yaml
task: {kind: distill, between: [alice, bob]}
