"""Paths as ROS users write them."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import unquote

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory

from cga_registration.errors import ConfigError


def resolved(text: str) -> Path:
    """A plain path, one under ~, a file:// URL, or package://NAME/FILE in a package's share."""
    if text.startswith("file://"):
        return Path(unquote(text.removeprefix("file://")))
    if not text.startswith("package://"):
        return Path(text).expanduser()
    package, _, rest = text.removeprefix("package://").partition("/")
    try:
        return Path(get_package_share_directory(package), rest.lstrip("/"))
    except (PackageNotFoundError, OSError, ValueError) as error:
        raise ConfigError(f"{text}: no sourced workspace has the package {package!r}") from error
