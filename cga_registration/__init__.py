"""Point cloud registration with no initial guess, in conformal geometric algebra."""

from cga_registration.config import Config
from cga_registration.errors import RegistrationError
from cga_registration.io import load_cloud, load_model, save_cloud
from cga_registration.registration.model import Model, register
from cga_registration.registration.result import Result
from cga_registration.registration.tracking.tracker import Tracker

__version__ = "0.2.0"
__all__ = [
    "Config",
    "Model",
    "RegistrationError",
    "Result",
    "Tracker",
    "load_cloud",
    "load_model",
    "register",
    "save_cloud",
]
