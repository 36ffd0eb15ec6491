"""Reads what is left of a bag file that its library refuses, or stops in the middle of.

There is one `Part` for each container. `chunked` has what MCAP and ROS 1 files share.
"""

from cga_registration.io.bags.recovery.mcap_file import DamagedMcap
from cga_registration.io.bags.recovery.ros1_file import DamagedRos1
from cga_registration.io.bags.recovery.sqlite_file import DamagedSqlite

__all__ = ["DamagedMcap", "DamagedRos1", "DamagedSqlite"]
