# robot_localization's map-frame EKF, as robot_localization.launch.xml starts it. Copy it to add your own sensors.

/**/ekf_map:
  ros__parameters:
    world_frame: map
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    frequency: 30.0
    transform_time_offset: 0.2  # dates map -> odom ahead, so that a look-up at the present succeeds

    # two_d_mode zeroes three variances but not their cross terms, which leaves the covariance indefinite.
    # For a level robot, set `planar: true` in the site file instead.
    two_d_mode: false

    # The tracker's pose and body-frame twist.
    odom0: odometry
    odom0_config: [true, true, true, true, true, true,
                   true, true, true, true, true, true,
                   false, false, false]
