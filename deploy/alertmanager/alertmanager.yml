# High incidents wake someone, and the rest waits for the morning. These receivers send nothing:
# add your own pagerduty_configs or email_configs.
route:
  receiver: morning
  group_by: [alertname, entity]
  routes:
    - matchers: ['alertname="HeliosIncident"', 'incident_severity="high"']
      receiver: on-call
      # One page for all, as an attacker who forges Host headers can raise many.
      group_by: [alertname]
      group_wait: 0s
      group_interval: 1m

receivers:
  - name: morning
  - name: on-call
