# A room with a desk, a pillar and a partition. docs/first-flight.md flies it.
workspace: [0, 5, 0, 3]  # xmin, xmax, ymin, ymax, in metres
start: [0.5, 0.5]
goal: [4.5, 0.6]
mass: 10  # kg
thrust: 2  # N
robot_radius: 0.2  # m
obstacles:
  - [1.2, 2.0, 0, 1.4]
  - [3.4, 3.5, 0, 2.0]
shapes:
  - {type: cylinder, center: [2.6, 2.5], size: [0.25]}
