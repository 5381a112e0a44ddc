# Every obstacle that the sender knows. Each message replaces the one before.

std_msgs/Header header
Obstacle[] obstacles
