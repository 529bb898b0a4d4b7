# Two heralded fibre links, with a repeater half way. `distance` is the km from alice to bob.
parties: [alice, r1, bob]
default_party: {t2: $t2}
default_link: {state: single_click, alpha: 0.05, length: $distance / 2, copies: $copies}
links:
  - {between: [alice, r1]}
  - {between: [r1, bob]}
defaults: {distance: 200, copies: 1, t2: 1}
