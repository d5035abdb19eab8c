"""The console's views in one file that needs no server. Start at report.py."""
