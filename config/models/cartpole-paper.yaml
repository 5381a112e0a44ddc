generate: {cases: 500000, seed: 0, solver: search}
train: {method: strategies, steps: 60000, hidden: [64, 64], max_strategies: 320, candidates: 16, seed: 0, focus: true}
