# A room that others cross too. Shapes with a velocity (m/s) or a path (seconds, x, y) move.
name: traffic
workspace: [0, 6, 0, 3.4]
start: [0.5, 0.7]
goal: [5.5, 2.6]
obstacles:
  - [1.9, 2.3, 0.0, 0.6]
shapes:
  - {type: box, center: [3.1, 2.85], size: [1.1, 0.25], yaw: -0.5}
  - {type: polygon, points: [[4.3, 0.3], [5.2, 0.5], [4.6, 1.1]]}
  - {type: cylinder, center: [1.2, 2.5], size: [0.22], velocity: [0.04, -0.26]}
  - {type: cylinder, center: [5.4, 2.3], size: [0.25], velocity: [-0.2, -0.065]}
  - {type: cylinder, center: [2.7, -2.2], size: [0.3], velocity: [0.04, 0.21]}
  - {type: cylinder, center: [0.3, 3.1], size: [0.15], velocity: [0.15, -0.045]}
  - {type: cylinder, center: [8.8, -3.0], size: [0.2], velocity: [-0.13, 0.19]}
  - type: box
    center: [4.4, 3.1]
    size: [0.35, 0.35]
    path: [[8, 4.4, 1.6], [16, 4.4, 3.1], [24, 4.4, 1.6], [32, 4.4, 3.1]]
