# Every job has an exact prediction, so Switch runs shortest first and reaches the optimum.
name: exact
policy: switch
jobs:
  - {name: huge, size: 1.6s, prediction: 1.6s}
  - {name: small, size: 100ms, prediction: 100ms}
  - {name: large, size: 800ms, prediction: 800ms}
  - {name: tiny, size: 50ms, prediction: 50ms}
  - {name: medium, size: 400ms, prediction: 400ms}
  - {name: short, size: 200ms, prediction: 200ms}
