# No predictions, only the order of four jobs. A workload with ranks defaults to crrr.
name: ranked
jobs:
  - {name: huge, size: 1.6s, rank: 4}
  - {name: small, size: 100ms, rank: 1}
  - {name: large, size: 800ms, rank: 3}
  - {name: tiny, size: 50ms}
  - {name: medium, size: 400ms, rank: 2}
  - {name: short, size: 200ms}
