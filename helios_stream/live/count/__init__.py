"""Turns a batch of requests into partial counts and signals."""
