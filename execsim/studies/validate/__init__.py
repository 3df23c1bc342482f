"""StressCase tests: policies in markets that they were not fitted for."""
