"""What the node takes in.

`clouds` subscribes to a cloud topic, `scans` makes jobs of the scans, and `stamps` checks their
clock. `targets` holds the indexed target. `robot` listens to TF, odometry and the IMU.
"""
