"""Closed loops on MuJoCo and Gazebo."""
