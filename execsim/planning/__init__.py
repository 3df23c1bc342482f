"""An order placed on a day of bars, and the cost to expect of it. Studies and trading share this."""
