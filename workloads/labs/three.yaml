# Three jobs that only compute, the longest first.
name: three
jobs:
  - {name: long, size: 2.1s}
  - {name: medium, size: 1.2s}
  - {name: short, size: 0.3s}
