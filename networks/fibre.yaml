# A repeater half way along 100 km of fibre. Each link heralds by a double click.
parties: [alice, repeater, bob]
default_party: {t2: 0.1, gate_error: 0.002, readout_error: 0.002}
default_link: {state: double_click, visibility: 0.98, length: 50, efficiency: 0.3}
links: [[alice, repeater], [repeater, bob]]
