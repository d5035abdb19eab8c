"""Sends alerts and incidents to Alertmanager, webhooks and Slack. Start at notifier.py."""
