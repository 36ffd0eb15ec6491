"""Dataclass fields that carry their description and limits, and so can become flags."""

from __future__ import annotations

import difflib
import numbers
from dataclasses import dataclass, field, fields
from typing import Any

from cga_registration.errors import ConfigError

SCALE_LIMITS = (1e-9, 1e9)
"""Of a factor between two units of length."""


@dataclass(frozen=True)
class Setting:
    """The name, default, description and allowed values of one setting."""

    name: str
    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None

    def checked(self, value: Any) -> Any:
        """Return `value` in this setting's type, or raise ConfigError with the reason."""
        if isinstance(value, bool) and "on" in (self.choices or ()):
            value = "on" if value else "off"  # YAML reads these two words as booleans
        kind = type(self.default)
        accepted = {int: numbers.Integral, float: numbers.Real}.get(kind, kind)
        if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
            raise ConfigError(f"{self.name} must be of type {kind.__name__}, not {value!r}")
        if self.choices and value not in self.choices:
            raise ConfigError(
                f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}"
            )
        if self.limits and not self.limits[0] <= kind(value) <= self.limits[1]:
            low, high = self.limits
            raise ConfigError(f"{self.name} must be between {low:g} and {high:g}, not {value!r}")
        return kind(value)


def setting(
    default: Any,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
) -> Any:
    """Declare a dataclass field that `settings_of` describes."""
    return field(
        default=default, metadata={"description": description, "limits": limits, "choices": choices}
    )


def settings_of(owner: Any) -> tuple[Setting, ...]:
    """Describe the fields of a dataclass that were declared with `setting`."""
    return tuple(Setting(f.name, f.default, **f.metadata) for f in fields(owner) if f.metadata)


def check_settings(owner: Any) -> None:
    """Check the settings of a frozen dataclass, and store each in its declared type."""
    for item in settings_of(owner):
        object.__setattr__(owner, item.name, item.checked(getattr(owner, item.name)))


def unknown_setting(name: str, known: list[str]) -> str:
    """Say that `name` is no setting, and suggest the nearest one."""
    close = difflib.get_close_matches(name, known, n=1)
    return f"unknown setting {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")
