"""From a log and a tolerance to a fitted model and a recommended strategy."""
