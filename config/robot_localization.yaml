# A robot_localization filter that owns map to odom, and fuses the node's pose with wheel odometry.
# Run the node with tf_mode:=off. Something else must publish odom to base_link.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # A pose arrives later than the odometry of its stamp, so the filter steps back to apply it.
    smooth_lagged_data: true
    history_length: 2.0

    # The rows are position, orientation, velocity, angular velocity and acceleration.
    pose0: cga_registration/base_pose
    pose0_config: [true,  true,  true,
                   true,  true,  true,
                   false, false, false,
                   false, false, false,
                   false, false, false]

    # All three angular rates are fused, even though wheels report zero for roll and pitch. Otherwise
    # the filter infers those two from the poses, and goes on integrating them when poses stop.
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  true,
                   true,  true,  true,
                   false, false, false]
