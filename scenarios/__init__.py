"""The scenarios that ship with execsim and run by name."""
