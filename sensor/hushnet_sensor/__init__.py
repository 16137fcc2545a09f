"""The sensor: compares samples with boxes and sleeps its radio. Never imports NumPy."""
