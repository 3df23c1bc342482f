"""Users' files: reading them, and the one way to write, which replaces only what execsim wrote of the same kind."""
