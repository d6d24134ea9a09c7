# The nodes' parameters, at their defaults. Copy this file, and name the copy as `parameters` in a launch.
# docs/nodes.md lists them all. The launch files set `site`, `port`, `device` and `use_sim_time` themselves.

/**/cricket_node:
  ros__parameters:
    temperature: 20.0  # Celsius; each degree changes the ranges by 0.17%

/**/aruco_node:
  ros__parameters:
    dictionary: DICT_4X4_50
    marker_size: 0.15  # metres across the black square, where the site file gives no size
    image_transport: raw  # or compressed
    rectified: false

/**/calibration_node:
  ros__parameters:
    samples: 30

/**/floris_node:
  ros__parameters:
    mode: tracking  # or snapshot
    frequency: 10.0
    map_frame: map
    publish_tf: true
    transform_tolerance: 0.5

/**/cloris_node:
  ros__parameters:
    frequency: 10.0
