"""Everything a solve needs. Imports neither CVXPY nor PyTorch."""
