"""What register.launch.py does before it starts any process."""

from __future__ import annotations

import difflib
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import yaml

from cga_registration.errors import ConfigError

OF_LAUNCH = (
    "emulate_tty",
    "launch-prefix",
    "launch-prefix-filter",
    "sigkill_timeout",
    "sigterm_timeout",
)
"""Arguments that the launch system itself reads."""
ALIKE = 0.85
"""How like one of ours another launch file's argument must be, to be taken for a slip."""


def launched(folder: Path) -> Path | None:
    """The file of `folder` that the command line names, by its package or by its path."""
    for word in sys.argv:
        path = folder / Path(word).name
        ours = "cga_registration" in sys.argv or Path(word).resolve() == path.resolve()
        if word.endswith(".launch.py") and ":=" not in word and ours and path.is_file():
            return path
    return None


def misspelt(given: Collection[str], declared: Collection[str], strict: bool) -> list[str]:
    """Check the names of launch arguments. `strict` raises for an unknown one on the command line.

    Under another launch file, its own arguments are given too. So near misses are only returned.
    """
    known = [*declared, *OF_LAUNCH]
    typed = [word.partition(":=")[0] for word in sys.argv] if strict else []
    warnings = []
    for name in sorted(set(given) - set(known)):
        close = difflib.get_close_matches(name, known, 1, 0.6 if name in typed else ALIKE)
        text = f"unknown launch argument {name!r}"
        text += f"; did you mean {close[0]!r}?" if close else "; --show-args lists them"
        if name in typed:
            raise ConfigError(text)
        if close:
            warnings.append(text)
    return warnings


def without(params_file: Path, names: Collection[str]) -> Path:
    """The file, or a temporary copy of it that does not set `names`.

    ROS merges blocks by node name and not by file, so a block for the node's own name would beat
    a launch argument that comes later.
    """
    try:
        root = yaml.compose(params_file.read_bytes())
    except yaml.YAMLError as error:
        raise ConfigError(f"params_file {params_file} is not YAML: {error}") from error
    if root is None or not sum(_remove(block, names) for block in _blocks(root)):
        return params_file
    with tempfile.NamedTemporaryFile(
        "w", prefix="cga_params_", suffix=".yaml", delete=False
    ) as out:
        yaml.serialize(root, out)
    return Path(out.name)


def _remove(block: yaml.Node, names: Collection[str], prefix: str = "") -> int:
    """Take these parameters out of a block, in which `a.b` may be nested. Returns how many."""
    entries, block.value, count = block.value, [], 0
    for key, value in entries:
        name = f"{prefix}{key.value}"
        if isinstance(value, yaml.MappingNode) and any(n.startswith(f"{name}.") for n in names):
            count += _remove(value, names, f"{name}.")
        if name in names or (isinstance(value, yaml.MappingNode) and not value.value):
            count += 1
        else:
            block.value.append((key, value))
    return count


def _blocks(node: yaml.Node | None) -> Iterator[yaml.Node]:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value != "ros__parameters":
            yield from _blocks(value)
        elif isinstance(value, yaml.MappingNode):
            yield value
