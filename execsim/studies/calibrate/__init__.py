"""From bars and fills to a scenario."""
