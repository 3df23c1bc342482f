"""The loop that works an order through a broker, and its journal."""
