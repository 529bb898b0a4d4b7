# A repeater chain of 20 parties with equal links.
parties: [alice, r1, r2, r3, r4, r5, r6, r7, r8, r9, r10, r11, r12, r13, r14, r15, r16, r17, r18, bob]
default_link: {state: isotropic, fidelity: 0.99}
links:
  - {between: [alice, r1]}
  - {between: [r1, r2]}
  - {between: [r2, r3]}
  - {between: [r3, r4]}
  - {between: [r4, r5]}
  - {between: [r5, r6]}
  - {between: [r6, r7]}
  - {between: [r7, r8]}
  - {between: [r8, r9]}
  - {between: [r9, r10]}
  - {between: [r10, r11]}
  - {between: [r11, r12]}
  - {between: [r12, r13]}
  - {between: [r13, r14]}
  - {between: [r14, r15]}
  - {between: [r15, r16]}
  - {between: [r16, r17]}
  - {between: [r17, r18]}
  - {between: [r18, bob]}
