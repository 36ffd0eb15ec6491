"""What the node, the bag replay and `info` share, so that they treat a robot alike.

A scan takes three steps. Each leaves out what fails its `checks`, and names that in `problems`.

1. `robot` collects TF, odometry and the IMU, and gives their `aids` for a scan's stamp. It keeps
   them in `robot_tree`, `wheels` and `imu`, on `frame_tree`, `timeline` and `series`.
2. `gate` checks the scan, moves it into its sensor's frame, and compares it with those inputs.
3. `tracks` hands what is left to the body's `checked_tracker`, which compares it with the poses.

`target_mode`, `pairing`, `live_pairs`, `pair_motion` and `mounting` serve a target that is a second
live sensor. `hints` reads initialpose and pose_fix, and `start_pose` is a hint from settings.
"""
