# The defaults of freeflyer_planner, in SI units. docs/ros.md describes each one.
/**/freeflyer_planner:
  ros__parameters:
    # The robot
    mass: 16.72
    thrust: 2.0
    speed_limit: 0.2
    radius: 0.15
    margin: 0.03

    # Its surroundings
    frame: map
    # workspace: [0.0, 3.6, 0.0, 2.7]  # xmin, xmax, ymin, ymax; ROS wants a point in every number
    occupied_threshold: 50
    unknown_is_free: false

    # Planning
    model: freeflyer
    replan_period: 0.0
    deadline: 0.003
    goal_tolerance: 0.05
    rest_speed: 0.02

    # The node
    autostart: true
    state_timeout: 0.5
    wrench_frame: planning
    record_misses: ""
