"""The simulated radio, faults and clocks, around the one event loop."""
