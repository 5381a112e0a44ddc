"""Both robots in Gazebo 11, in lockstep, and in modern Gazebo through ros_gz_bridge."""
