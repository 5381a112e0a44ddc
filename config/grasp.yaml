# The defaults of grasp_planner. docs/grasp.md describes each one.
/**/grasp_planner:
  ros__parameters:
    model: grasp-paper
    frame: map
    deadline: 1.0
    autostart: true
    record_misses: ""
