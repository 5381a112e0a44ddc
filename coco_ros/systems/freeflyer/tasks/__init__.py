"""What the robot has been asked to do, and when that is done or given up."""
