from hushnet_sensor.cli import main

main()
