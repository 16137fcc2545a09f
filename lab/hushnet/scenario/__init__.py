"""Scenarios: their keys, their files, and what they assemble into."""
