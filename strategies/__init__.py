"""The built-in strategies, registered as plugins under the entry-point group `execsim.strategies`."""
