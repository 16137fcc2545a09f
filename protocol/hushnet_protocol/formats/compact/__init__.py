"""Version 2 of the wire, for microcontrollers. docs/compact.md specifies it to the bit."""
