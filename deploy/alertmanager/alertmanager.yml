# High incidents wake someone, and the rest waits for the morning. These receivers send nothing:
# add your own pagerduty_configs or email_configs.
route:
  receiver: morning
  group_by: [alertname, entity]
  routes:
    - matchers: ['alertname="HeliosIncident"', 'incident_severity="high"']
      receiver: on-call
      group_by: [incident_id]
      group_wait: 0s

receivers:
  - name: morning
  - name: on-call
