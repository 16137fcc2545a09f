"""Estimators of the state. interface.py says what one must do, and registry.py lists them."""
