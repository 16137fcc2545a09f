"""Event-based sensing with precomputed trigger bounds."""
