"""The cutting-plane loop, the best design, and where to cut."""
