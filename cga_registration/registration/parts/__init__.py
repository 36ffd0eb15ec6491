"""A small model in a camera's cluttered view.

`Part` indexes the model once, and `View` is the scene as its camera saw it. `voting` proposes poses
from point pair features, `scoring` compares each with the depth image, `deciding` gives the
verdict, and `locating` runs them. Poses in this folder map the part's local frame to the camera's.
"""
