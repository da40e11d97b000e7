"""Designs and results as JSON files."""
