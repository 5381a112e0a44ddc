generate: {cases: 100000, seed: 0, solver: search}
train: {method: strategies, steps: 30000, hidden: [64, 64], max_strategies: 400, candidates: 1, seed: 0}
