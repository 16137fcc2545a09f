"""The parts of simulator.py: what a seed draws, a tap on the link, and the checks of a run."""
