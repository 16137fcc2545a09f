"""How boxes reach the sensor. plan.py says what a strategy is, and registry.py lists them."""
