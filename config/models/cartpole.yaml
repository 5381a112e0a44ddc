# The recipe for resource/models/cartpole.coco: make model-cartpole
generate:
  cases: 40000
  seed: 0
  solver: search
  time_limit: 10
train:
  method: strategies
  steps: 20000
  hidden: [64, 64]
  max_strategies: 1000
  candidates: 32
  seed: 0
