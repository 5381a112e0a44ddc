"""Branch and bound, and the order in which a solve tries things."""
