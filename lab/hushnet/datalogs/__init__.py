"""Sensor logs as people have them. `reader.read_log` reads one; `options` stays light."""
