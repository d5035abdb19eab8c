"""A site's requests, and what a condition would have done to them. Start at traffic.py."""
