# model_planner's parameters for walls.py: joint states in, the cart's force and the plan out.
/**/model_planner:
  ros__parameters:
    model: out/walls.coco
    deadline: 0.04  # s; a step of the model is 0.05
    trigger: topic
    trigger_topic: joint_states

    parameters:
      x0:
        topic: joint_states
        type: sensor_msgs/msg/JointState
        fields: position[cart_joint], position[pole_joint], velocity[cart_joint], velocity[pole_joint]

    outputs:
      commands:
        type: std_msgs/msg/Float64MultiArray
        fields:
          data: u[0, 0]
        no_solution: zero
      trajectory:
        type: trajectory_msgs/msg/JointTrajectory
        time_step: 0.05
        fields:
          joint_names: [cart_joint, pole_joint]
          points[:].positions: x[:, 0:2]
          points[:].velocities: x[:, 2:4]
        no_solution: silent
