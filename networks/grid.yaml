# A 3 × 3 grid of unequal links, with alice and bob in opposite corners.
parties:
  alice: {position: [0, 2]}
  north: {position: [1, 2]}
  northeast: {position: [2, 2]}
  west: {position: [0, 1]}
  centre: {position: [1, 1]}
  east: {position: [2, 1]}
  southwest: {position: [0, 0]}
  south: {position: [1, 0]}
  bob: {position: [2, 0]}
links:
  - {between: [alice, north], state: isotropic, fidelity: 0.98}
  - {between: [north, northeast], state: isotropic, fidelity: 0.93}
  - {between: [west, centre], state: isotropic, fidelity: 0.94}
  - {between: [centre, east], state: isotropic, fidelity: 0.97}
  - {between: [southwest, south], state: isotropic, fidelity: 0.95}
  - {between: [south, bob], state: isotropic, fidelity: 0.96}
  - {between: [alice, west], state: isotropic, fidelity: 0.95}
  - {between: [north, centre], state: isotropic, fidelity: 0.99}
  - {between: [northeast, east], state: isotropic, fidelity: 0.92}
  - {between: [west, southwest], state: isotropic, fidelity: 0.97}
  - {between: [centre, south], state: isotropic, fidelity: 0.91}
  - {between: [east, bob], state: isotropic, fidelity: 0.98}
