"""Point cloud registration with no initial guess, in conformal geometric algebra."""

from cga_registration.config import Config
from cga_registration.errors import RegistrationError
from cga_registration.registration.result import Result

__version__ = "0.1.0"
__all__ = ["Config", "RegistrationError", "Result"]
