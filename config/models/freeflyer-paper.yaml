generate: {cases: 200000, seed: 0, solver: search}
train: {method: strategies, steps: 40000, hidden: [64, 64], max_strategies: 80, candidates: 16, seed: 0}
