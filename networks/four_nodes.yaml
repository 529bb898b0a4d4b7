# Four small nodes, each linked to every other. An attempt takes 1 ms and heralds once in 20.
parties: [a, b, c, d]
default_party: {memory: 3, t2: $t2, gate_error: 0.002, readout_error: 0.002}
default_link: {state: isotropic, fidelity: 0.97, herald_probability: 0.05, time: 0.001, copies: 4}
links: [[a, b], [a, c], [a, d], [b, c], [b, d], [c, d]]
defaults: {t2: 2}
