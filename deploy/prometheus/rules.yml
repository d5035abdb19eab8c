# Alerts on Helios's own health, and one on what it finds.
# docs/operations.md says what to do about each.
#
# The helios_events_* totals move with the rank agent, and step back a little when it replays. rate()
# would take that for a reset, so the rules use delta() of the highest value in the job.
groups:
  - name: helios
    rules:
      - alert: HeliosNoRankAgent
        expr: sum by (job) (helios_rank_agent_active or 0 * up{job=~"helios.*"}) == 0 or absent(up{job=~"helios.*"})
        for: 5m
        labels: {severity: critical}
        annotations: {summary: No worker is publishing windows.}

      - alert: HeliosWorkerDown
        expr: up{job=~"helios.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer."}

      - alert: HeliosWorkerNotReady
        expr: helios_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is not ready. Its /readyz says why."}

      - alert: HeliosNoEvents
        expr: sum by (job) (increase(helios_worker_events_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: No events are being read.}

      - alert: HeliosCountingBehind
        expr: >-
          sum by (job) (helios_consumer_lag_messages) > 10000
          and delta(sum by (job) (helios_consumer_lag_messages)[10m:1m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The workers are behind the log topic and are not catching up.}

      - alert: HeliosRankingBehind
        expr: >-
          max by (job) (helios_counts_lag_messages) > 1000
          and delta(max by (job) (helios_counts_lag_messages)[10m:1m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The rank agent is behind the counts topic and is not catching up.}

      - alert: HeliosWindowsHeldOpen
        expr: max by (job) (helios_open_windows > 0 unless helios_watermark_delay_seconds < 900)
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Event time is unknown, or 15 minutes or more behind the clock."}

      - alert: HeliosLateEvents
        expr: >-
          delta(max by (job) (helios_events_late_total)[15m:1m])
          / (delta(max by (job) (helios_events_read_total)[15m:1m]) > 0) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Over 1% of events come after their window was published.}

      # One small site can lose all its events and stay under that share.
      - alert: HeliosSitesOffTime
        expr: max by (job) (helios_off_time_entities) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: A site's events keep coming late or dated ahead. The console names it.}

      - alert: HeliosRejectedLines
        expr: >-
          delta(max by (job) (helios_events_rejected_total)[15m:1m])
          / (delta(max by (job) (helios_events_read_total)[15m:1m]) > 0) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Over 1% of lines cannot be read.}

      - alert: HeliosAccountingMismatch
        expr: >-
          helios_events_read_total - helios_events_counted_total - helios_events_late_total
          - helios_events_rejected_total - helios_events_filtered_total != 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Events read differ from counted + late + rejected + filtered."}

      # A worker finds a loss as it starts, so the series may begin above 0, where increase() sees nothing.
      - alert: HeliosRetentionLoss
        expr: >-
          increase(helios_retention_losses_total[1h]) > 0
          or (helios_retention_losses_total > 0 unless helios_retention_losses_total offset 1h)
        labels: {severity: critical}
        annotations: {summary: "Retention deleted unread messages of the {{ $labels.topic }} topic."}

      - alert: HeliosIncompleteWindows
        expr: sum by (job) (increase(helios_windows_incomplete_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: Windows were published that may lack events.}

      - alert: HeliosOverflow
        expr: sum by (job) (increase(helios_overflow_requests_total[2h])) > 0
        labels: {severity: warning}
        annotations: {summary: A window had more entities or cells than its limit.}

      # For those who give Helios no receiver of incidents. Otherwise remove it.
      - alert: HeliosHighIncident
        expr: sum by (job, kind) (increase(helios_incidents_raised_total{severity="high"}[15m])) > 0
        labels: {severity: critical}
        annotations: {summary: "An attack seems to have worked: {{ $labels.kind }}."}

      - alert: HeliosIncidentsUnavailable
        expr: helios_incidents_unavailable == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} lacks a topic or an ACL that incidents need."}

      - alert: HeliosIncidentsDelayed
        expr: max by (job) (helios_watch_delay_seconds) > 60
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Requests wait for more than a minute to be judged.}

      - alert: HeliosLateSignals
        expr: sum by (job) (rate(helios_signals_late_total[15m])) > 0.01 * sum by (job) (rate(helios_signals_total[15m]))
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Over 1% of requests come too far out of order to count in floods and crawls.}

      - alert: HeliosWatchFailed
        expr: sum by (job) (increase(helios_watch_failures_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: What incidents had learned of a site was lost.}

      - alert: HeliosNotificationsFailing
        expr: sum by (job) (increase(helios_notifications_total{outcome="retried"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: A receiver is not taking notifications.}

      - alert: HeliosNotificationsDropped
        expr: sum by (job) (increase(helios_notifications_total{outcome="dropped"}[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: Some notifications never reached their receiver.}

      - alert: HeliosAlertsTooOld
        expr: sum by (job) (increase(helios_notifications_total{outcome="old"}[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: "Alerts or incidents were published too late to page anyone, and were not sent."}
