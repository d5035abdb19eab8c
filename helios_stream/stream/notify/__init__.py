"""Sends alerts and incidents from their topics to Alertmanager, a webhook or Slack, beside the pipeline."""
