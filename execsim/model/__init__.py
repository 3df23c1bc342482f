"""The order, its timeline, costs and problem, and the ledger and guard that every command shares. No I/O."""
