"""Point cloud registration with no initial guess, in conformal geometric algebra."""

from cga_registration.config import Config
from cga_registration.errors import RegistrationError
from cga_registration.io import load_cloud, load_model, save_cloud
from cga_registration.localisation.tracker import Tracker
from cga_registration.odometry.standalone import Odometry
from cga_registration.registration.model import Model, register
from cga_registration.registration.result import Result

__version__ = "0.3.0"
__all__ = [
    "Config",
    "Model",
    "Odometry",
    "RegistrationError",
    "Result",
    "Tracker",
    "load_cloud",
    "load_model",
    "register",
    "save_cloud",
]
