"""LiDAR-inertial odometry: how the sensor has moved. It knows no prior map, and can only drift.

`estimator` is the iterated error-state Kalman filter. `state` holds what it estimates,
`motion_models` predict it, and `correction` updates it by `scan_matching` and `wheels`.
"""
