generate: {cases: 200000, seed: 0}
train: {steps: 40000, hidden: [48, 48], max_strategies: 400, candidates: 16, seed: 0}
