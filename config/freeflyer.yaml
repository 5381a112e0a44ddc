# The defaults of freeflyer_planner, in SI units. docs/ros.md describes each one.
/**/freeflyer_planner:
  ros__parameters:
    # The robot
    mass: 16.72
    thrust: 2.0
    speed_limit: 0.2
    radius: 0.15
    margin: 0.03
    twist_frame: auto

    # Its heading, which is left alone until both of the first two are set
    inertia: 0.0
    torque_limit: 0.0
    turn_rate_limit: 0.5
    heading_tolerance: 0.05

    # Its surroundings
    frame: map
    # workspace: [0.0, 3.6, 0.0, 2.7]  # xmin, xmax, ymin, ymax; ROS wants a point in every number
    occupied_threshold: 50
    unknown_is_free: false
    transform_timeout: 1.0

    # Scans and clouds
    min_height: -0.1
    max_height: 1.0
    sensor_range: 10.0
    sensor_timeout: 2.0

    # Planning
    model: freeflyer
    replan_period: 0.0
    deadline: 0.003
    goal_tolerance: 0.05
    rest_speed: 0.02
    patience: 3.0
    estimate_push: true

    # The node
    autostart: true
    state_timeout: 0.5
    on_state_loss: zero
    wrench_frame: planning
    record_misses: ""
