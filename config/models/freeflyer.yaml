generate: {cases: 16000, seed: 0, solver: search, time_limit: 10}
train:
  method: strategies
  steps: 25000
  hidden: [64, 64]
  max_strategies: 600
  candidates: 3
  tolerance: 0.01
  seed: 0
