"""The cutting-plane loop, and what goes round it."""
