"""Users' market data: bars, fills, calendars and calibration."""
