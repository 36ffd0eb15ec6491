"""What the node and the bag replay share, so that they treat a robot alike.

`pairing` matches two streams by stamp. `series` keeps rows by stamp, `timeline` interpolates poses,
and `frame_tree` chains them as TF does. `robot` turns TF, Odometry and Imu messages into the
odometry, the vertical and the mounting of a scan, with `vertical` for the IMU. `tracks` hands
those to the tracker.
"""
