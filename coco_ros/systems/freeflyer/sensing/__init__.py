"""What the robot knows of itself and its surroundings, from odometry, grids, scans and clouds."""
