"""What orders cost, and why: from fills to a row for each order."""
