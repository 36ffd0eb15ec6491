"""Recordings, streamed with no ROS installed: ROS 2 and ROS 1 bags, and folders of cloud files.

`open_bag` gives a `Bag`, which lists its `Topic`s and streams `Record`s. The libraries `mcap` and
`rosbags` read its files, and `recovery` takes over where one is damaged.
"""

from cga_registration.io.bags.bag import Bag, TruncatedBagError
from cga_registration.io.bags.opening import is_bag, open_bag
from cga_registration.io.bags.records import CLOUD_TYPES, Record, Topic

__all__ = ["CLOUD_TYPES", "Bag", "Record", "Topic", "TruncatedBagError", "is_bag", "open_bag"]
