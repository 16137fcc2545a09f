name: hushnet
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
