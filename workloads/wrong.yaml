# The predictions are in reverse order. The default policy's share of round-robin limits the harm:
# compare --policy switch, which trusts them, and --lambda 0.5.
name: wrong
jobs:
  - {name: huge, size: 1.6s, prediction: 50ms}
  - {name: small, size: 100ms, prediction: 800ms}
  - {name: large, size: 800ms, prediction: 100ms}
  - {name: tiny, size: 50ms, prediction: 1.6s}
  - {name: medium, size: 400ms, prediction: 200ms}
  - {name: short, size: 200ms, prediction: 400ms}
