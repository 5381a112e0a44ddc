# An air-bearing table. The robot starts in a pocket that opens away from its goal.
name: demo
workspace: [0, 3.66, 0, 2.74]  # xmin, xmax, ymin, ymax, in metres
start: [0.85, 0.85]
goal: [3.2, 1.85]
robot_radius: 0.15
obstacles:
  - [1.2, 1.3, 0.0, 1.45]
  - [0.85, 1.3, 1.35, 1.45]
  - [2.05, 2.5, 1.6, 2.74]
  - [0.25, 0.75, 2.2, 2.5]
shapes:
  - {type: cylinder, center: [2.05, 0.6], size: [0.25]}
  - {type: box, center: [3.1, 0.75], size: [0.7, 0.25], yaw: 0.6}
