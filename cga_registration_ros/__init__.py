"""The ROS 2 node: topics, parameters and TF around the cga_registration library."""
