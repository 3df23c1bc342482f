"""Before the trade: what to send, and what it will cost."""
