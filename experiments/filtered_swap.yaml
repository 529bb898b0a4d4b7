# Two partly entangled links: a Bell measurement gives a perfect pair with probability 0.32, a filter with 0.4.
network:
  parties: {alice: {ancillas: 1}, relay: {ancillas: 1}, bob: {ancillas: 1}}
  default_link: {state: vector, vector: [0.8944271909999159, 0, 0, 0.4472135954999579]}
  links:
    - {between: [alice, relay]}
    - {between: [relay, bob]}
task: {kind: swap, between: [alice, bob], min_success: 0.4}
