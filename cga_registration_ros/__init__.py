"""The ROS 2 node: topics, parameters and TF around the cga_registration library.

`node` is the executable, and `wiring` connects its parts. Scans come from `inputs`, `dispatch` runs
them through the `registrar`, and the results go to `outputs`. `lifecycle` has the managed states,
`diagnostics` the health report, and `launching` the checks of a launch.
"""
