# The example room as you would first describe it: three beacons measured, and the rest left to
# `hybridloc calibrate`. `hybridloc init` writes such a draft from a recording.
planar: true

beacons:
  "01:25:61:61:0b:00:00:01": {position: [0.4, 0.4, 2.5]}
  "01:25:61:61:0b:00:00:02": {}
  "01:25:61:61:0b:00:00:03": {position: [5.6, 0.4, 2.5]}
  "01:25:61:61:0b:00:00:04": {}
  "01:25:61:61:0b:00:00:05": {}
  "01:25:61:61:0b:00:00:06": {}
  "01:25:61:61:0b:00:00:07": {}
  "01:25:61:61:0b:00:00:08": {position: [5.6, 3.6, 2.5]}

markers:
  "0": {size: 0.25}
  "1": {size: 0.25}
  "2": {size: 0.25}
  "3": {size: 0.25}
  "4": {size: 0.25}
  "5": {size: 0.25}
  "6": {size: 0.25}
  "7": {size: 0.25}
  "8": {size: 0.25}
  "9": {size: 0.25}
  "10": {size: 0.25}
  "11": {size: 0.25}

robots:
  robot:
    # Mounts are from base_link. Name a TF frame instead (frame: camera_optical) to use /tf_static.
    range_sensors:
      listener:
        position: [-0.05, 0, 0.3]
        sigma: 0.02  # of one range
    cameras:
      camera:
        position: [0.1, 0, 0.2]  # calibration corrects this
        orientation: [-0.5, 0.5, -0.5, 0.5]  # of the optical frame: this one looks forward
        bearing_sigma: 0.003  # of the direction to a marker: about a pixel
        distance_sigma_ratio: 0.01  # of its distance, as a share
        orientation_sigma: 0.02  # of its orientation
