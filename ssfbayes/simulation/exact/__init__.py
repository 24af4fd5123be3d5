"""Compiled samplers that draw each step exactly."""
