"""Particle filters for samples that are sent, silent or missing."""
