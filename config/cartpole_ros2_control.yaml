# An example for ros2_control's controller manager. Spawn both controllers, then run
#   ros2 run coco_ros cartpole_controller --ros-args -r commands:=cart_effort/commands
/**/controller_manager:
  ros__parameters:
    update_rate: 100  # Hz; also the rate of joint_states, which should be 50 or more
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    cart_effort:
      type: forward_command_controller/ForwardCommandController

/**/joint_state_broadcaster:
  ros__parameters:
    joints: [cart_joint, pole_joint]
    interfaces: [position, velocity]

/**/cart_effort:
  ros__parameters:
    joints: [cart_joint]  # The cart alone: a command holds one value.
    interface_name: effort
