"""The count agent: log lines in, partial counts out. It runs in every worker."""
