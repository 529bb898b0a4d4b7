# Ebits for each raw isotropic pair, from blocks of up to six. The baseline do_nothing is plain hashing,
# dejmps_2_to_1 is one round of recurrence before hashing, and code_422 is the protocol of Leung and Shor.
network:
  parties: [alice, bob]
  links:
    - {between: [alice, bob], state: isotropic, fidelity: $fidelity, copies: 6}
task: {kind: distill, between: [alice, bob], objective: yield}
vary: {fidelity: [0.65, 0.7, 0.75, 0.8, 0.825, 0.85, 0.875, 0.9, 0.95]}
plot: {log: y}
