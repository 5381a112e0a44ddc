"""A cart-pole between soft walls."""
