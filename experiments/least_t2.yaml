# How long must the memories last? Two links that herald once in a hundred attempts, swapped until success.
network:
  parties: [alice, relay, bob]
  default_party: {t2: $t2}
  default_link: {state: isotropic, fidelity: 0.99, herald_probability: 0.01, time: 0.001}
  links: [[alice, relay], [relay, bob]]
task: {kind: swap, between: [alice, bob], until_success: true}
protocol: swap
threshold: {name: t2, range: [0.1, 10], value: 0.9}
