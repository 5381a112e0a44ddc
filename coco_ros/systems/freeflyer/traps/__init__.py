"""Look further ahead than a plan, for traps that traffic sets and for courses past them."""
