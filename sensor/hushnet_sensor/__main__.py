import sys

from hushnet_sensor.cli import main

sys.exit(main())
