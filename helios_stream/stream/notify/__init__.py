"""Feeds each receiver's notifier from a topic."""
