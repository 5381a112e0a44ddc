# A cart-pole of your own: coco generate cartpole --plant examples/short_pole.yaml
# A key that is left out has the shipped plant's value; see docs/cartpole.md.
cart_mass: 2.0       # kg
pole_mass: 1.0       # kg, at the tip
pole_length: 0.5     # m
force_limit: 8.0     # N
rail_limit: 0.9      # m to each side
wall_distance: 0.35  # m to each side
