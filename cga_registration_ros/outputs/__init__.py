"""What the node sends out.

`results` publishes each scan's TF, pose and quality, and `map_odom` the correction of REP 105.
`health` reports on the node itself, and `displays` are for RViz.
"""
