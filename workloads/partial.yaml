# Half the jobs have an exact prediction. The result lies between round-robin and the optimum.
name: partial
jobs:
  - {name: huge, size: 1.6s, prediction: 1.6s}
  - {name: small, size: 100ms}
  - {name: large, size: 800ms}
  - {name: tiny, size: 50ms, prediction: 50ms}
  - {name: medium, size: 400ms, prediction: 400ms}
  - {name: short, size: 200ms}
