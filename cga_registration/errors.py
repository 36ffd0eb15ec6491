"""The one family of exceptions that bad input raises."""


class RegistrationError(Exception):
    """Base of every error that this package raises on purpose. The text names the cause."""


class ConfigError(RegistrationError, ValueError):
    """A setting is unknown, of the wrong type or out of range."""


class CloudError(RegistrationError, ValueError):
    """A cloud, pose or message has the wrong shape or type, or too few or too many points."""


class FormatError(RegistrationError, ValueError):
    """A file or bag is missing, damaged or ambiguous."""


class FileWarning(UserWarning):
    """A file was read under an assumption, or in a unit, that the caller should check."""


class InputWarning(UserWarning):
    """An optional input is not plausible, and was left out."""


class DegenerateError(RegistrationError, ValueError):
    """A spectrum or a set of correspondences does not fix the pose."""


class MissingExtraError(RegistrationError, ImportError):
    """An optional library is not installed."""
