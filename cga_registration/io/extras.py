"""Optional libraries, imported when first needed."""

from __future__ import annotations

import importlib
from typing import Any

from cga_registration.errors import MissingExtraError


def require(module: str, purpose: str, package: str = "") -> Any:
    """Import `module`, or say in one line what to install. `package` is its name on PyPI."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise MissingExtraError(f"{purpose} needs {package}: pip install '{package}'") from error
