# An example site for a drone: the simulated room, with a UWB anchor in each corner. docs/drones.md uses it.
version: 1

bounds: {min: [0, 0, 0], max: [6, 4, 2.5]}

# Anchors at two heights show the altitude. Level ones hardly do.
beacons:
  "0": {position: [0, 0, 0.2]}
  "1": {position: [6, 0, 0.2]}
  "2": {position: [6, 4, 0.2]}
  "3": {position: [0, 4, 0.2]}
  "4": {position: [0, 0, 2.4]}
  "5": {position: [6, 0, 2.4]}
  "6": {position: [6, 4, 2.4]}
  "7": {position: [0, 4, 2.4]}

robots:
  drone:
    # Mounts are from base_link: x forward, y left, z up, with its origin at the flight controller.
    range_sensors:
      tag: {position: [0, 0, 0.06], sigma: 0.05}
    imus:
      imu: {position: [0, 0, 0]}
