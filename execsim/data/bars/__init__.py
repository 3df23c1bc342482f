"""Reading intraday bars, whatever wrote them."""
