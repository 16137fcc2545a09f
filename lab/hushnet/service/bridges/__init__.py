"""Bridges carry compact messages between a real link and an observer. See docs/bridges.md."""
