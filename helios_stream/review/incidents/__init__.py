"""Incidents as the engineer meets them: listed, followed across sites, and with what to do next."""
