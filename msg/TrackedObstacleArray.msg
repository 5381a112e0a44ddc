# Every obstacle that the sender tracks. Each message replaces the one before.

# The stamp is when they were seen, on the clock of the robot's states; zero means now.
std_msgs/Header header
TrackedObstacle[] obstacles
