"""What the node sends out.

`results` publishes each scan's poses and quality. `attachment` decides where a pose joins the TF
tree, `transforms` sends it there, and `map_odom` is the correction of REP 105. `odometry` goes on
between scans, `pose_memory` across a restart, and `mounting` fuses the pairs of two live sensors.
`health` reports on the node itself, `grid` is the 2D map for a planner, and `displays` are for
RViz.
"""
