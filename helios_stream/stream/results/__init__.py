"""Reads a pipeline's results from its topics, for the console and the commands."""
