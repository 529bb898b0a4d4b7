# One heralded fibre link. `distance` is the km from alice to bob.
parties: [alice, bob]
default_party: {t2: $t2}
default_link: {state: single_click, alpha: 0.05, length: $distance, copies: $copies}
links:
  - {between: [alice, bob]}
defaults: {distance: 200, copies: 1, t2: 1}
