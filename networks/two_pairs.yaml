# Two S states, p Φ+ + (1 − p) |00⟩⟨00|, to distil into one better pair.
parties: [alice, bob]
links:
  - {between: [alice, bob], state: s_state, p: $p, copies: 2}
defaults: {p: 0.7}
