"""The problem, its units, and the accounting and guard that every setting shares. No I/O."""
