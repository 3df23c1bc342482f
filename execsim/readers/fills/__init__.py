"""A user's own fills, and the impact that they show."""
