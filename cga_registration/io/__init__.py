"""Cloud files, PointCloud2 messages, bags, trajectories and settings files."""

from cga_registration.io.clouds import load_cloud, load_model
from cga_registration.io.writers import save_cloud

__all__ = ["load_cloud", "load_model", "save_cloud"]
