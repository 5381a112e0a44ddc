"""An interior-point method whose work grows in step with a horizon, for large problems."""
