"""What the node and the bag replay share, so that they treat time alike.

`pairing` matches two streams by stamp, `timeline` interpolates poses, and `frame_tree` chains them
as TF does.
"""
