"""The paper's method, for two clouds of one whole surface.

`closed_form` is Algorithm 1, and `polish` refines it on higher moments. `same_surface` chooses
among its signs, and `results` judges the pose. `primitives` lists a cloud's spheres and circles.
"""

from cga_registration.registration.whole_cloud.closed_form import cga_poses, vga_poses
from cga_registration.registration.whole_cloud.eigenshapes import Primitive, primitives

__all__ = ["Primitive", "cga_poses", "primitives", "vga_poses"]
