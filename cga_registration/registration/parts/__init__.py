"""A small model in a camera's cluttered view.

`Part` indexes the model once, and `View` is the scene as its camera saw it. `voting` proposes
poses, `sighting` weighs each by what the camera should then have seen, and `locating` decides.
Poses in this folder map the part's local frame to the camera's.
"""
