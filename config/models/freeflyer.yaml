generate: {cases: 18000, seed: 0, solver: search, time_limit: 10}
train: {method: strategies, steps: 25000, hidden: [64, 64], max_strategies: 400, candidates: 16, seed: 0}
