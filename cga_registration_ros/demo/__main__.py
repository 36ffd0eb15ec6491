import sys

from cga_registration_ros.demo import main

sys.exit(main())
