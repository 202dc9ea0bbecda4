# Four jobs of one size.
name: equal
jobs: [size: 250ms, size: 250ms, size: 250ms, size: 250ms]
