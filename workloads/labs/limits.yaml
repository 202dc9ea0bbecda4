# Half the jobs have a prediction, and each is about ten times too high.
name: limits
jobs:
  - {size: 0.62, prediction: 6}
  - {size: 0.09}
  - {size: 0.05, prediction: 0.5}
  - {size: 0.48}
  - {size: 0.12, prediction: 1}
  - {size: 0.21}
  - {size: 0.04, prediction: 0.5}
  - {size: 0.90}
  - {size: 0.19, prediction: 2}
  - {size: 0.06}
  - {size: 0.08, prediction: 1}
  - {size: 0.33}
  - {size: 0.27, prediction: 3}
  - {size: 0.14}
  - {size: 0.06, prediction: 0.5}
  - {size: 0.36}
