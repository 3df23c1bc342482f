"""Questions asked of the simulator, and the statistics that answer them."""
