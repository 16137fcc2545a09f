"""A run whose sensors share one estimate."""
