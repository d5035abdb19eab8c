"""The formats of what a worker stores and passes on. Each has a version."""
