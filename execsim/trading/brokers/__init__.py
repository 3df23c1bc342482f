"""The broker interface and its adapters."""
