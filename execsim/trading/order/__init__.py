"""The working order: every trading rule, with no I/O and no clock."""
