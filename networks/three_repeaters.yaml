# Four heralded fibre links, with three repeaters between them. `distance` is the km from alice to bob.
parties: [alice, r1, r2, r3, bob]
default_party: {t2: $t2}
default_link: {state: single_click, alpha: 0.05, length: $distance / 4, copies: $copies}
links:
  - {between: [alice, r1]}
  - {between: [r1, r2]}
  - {between: [r2, r3]}
  - {between: [r3, bob]}
defaults: {distance: 200, copies: 1, t2: 1}
