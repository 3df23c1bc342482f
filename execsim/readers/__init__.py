"""Reading what users bring: tables, bars, fills and order lists, and the calendars that they need."""
