# Twenty jobs of one kind. A job's work is the length of its input, and its size roughly follows.
name: work
defaults: {kind: convert}
jobs:
  - {work: 53, size: 0.17}
  - {work: 18, size: 0.09}
  - {work: 38, size: 0.23}
  - {work: 26, size: 0.11}
  - {work: 26, size: 0.17}
  - {work: 14, size: 0.05}
  - {work: 12, size: 0.08}
  - {work: 10, size: 0.06}
  - {work: 10, size: 0.03}
  - {work: 12, size: 0.06}
  - {work: 6, size: 0.06}
  - {work: 23, size: 0.1}
  - {work: 16, size: 0.11}
  - {work: 17, size: 0.05}
  - {work: 45, size: 0.31}
  - {work: 5, size: 0.02}
  - {work: 120, size: 0.59}
  - {work: 19, size: 0.09}
  - {work: 20, size: 0.07}
  - {work: 5, size: 0.04}
