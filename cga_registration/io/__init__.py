"""Cloud files, PointCloud2 messages, bags, trajectories and settings files.

`load_cloud`, `load_model` and `save_cloud` serve every format in `formats`, and folders of
`tiles`. `pointcloud2` and `livox` decode messages, and `bags` streams them. `trajectories` and
`pose_text` read poses, with the tables of `text`. `settings_file` reads the node's YAML file.
"""

from cga_registration.io.clouds import load_cloud, load_model
from cga_registration.io.writers import save_cloud

__all__ = ["load_cloud", "load_model", "save_cloud"]
