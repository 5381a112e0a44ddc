# The defaults of cartpole_controller, in SI units. docs/cartpole.md describes each one.
/**/cartpole_controller:
  ros__parameters:
    # The robot: state = sign * (reading - offset)
    cart_joint: cart_joint
    pole_joint: pole_joint
    cart_sign: 1.0
    pole_sign: 1.0
    cart_offset: 0.0
    pole_offset: 0.0
    delay: 0.0

    # Planning
    model: cartpole
    deadline: 0.005

    # The node
    autostart: true
    frame: map
    state_timeout: 0.5
    estimate_push: true
    record_misses: ""
