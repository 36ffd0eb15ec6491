"""`python -m cga_registration`, the same as `cga-registration`."""

import sys

from cga_registration.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
