# LOCCNet's figure for telling Φ+ from a Φ− whose qubits were both damped.
network: {parties: [alice, bob]}
task:
  kind: discriminate
  between: [alice, bob]
  states:
    - {state: bell, which: phi+}
    - {state: bell, which: phi-, noise: [{channel: amplitude_damping, gamma: $gamma}]}
learn: {textbook: false}
vary: {gamma: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]}
