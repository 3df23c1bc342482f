"""execsim"""
