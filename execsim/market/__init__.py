"""The market simulator, with its price processes, impact models and venue."""
