"""Compare a model with exact solvers and with baselines, on the same cases in one run."""
