import sys

from cga_registration_ros.player import main

sys.exit(main())
