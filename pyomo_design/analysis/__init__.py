"""Explaining, checking and comparing designs."""
