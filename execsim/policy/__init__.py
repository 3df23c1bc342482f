"""Fitted policies and their files."""
