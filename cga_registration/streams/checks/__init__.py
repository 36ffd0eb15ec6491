"""The tests that `Robot`, `Gate` and `Tracks` put a robot's inputs to. There are three kinds.

A body moves smoothly: `jumps`, `stamps`, `to_and_fro`. A working sensor does not repeat itself:
`repeats`. Two sensors on one body agree: `gyroscope`, `travel`, `upright`. `turns` serves them.
"""
