# Alerts on Helios's own health, and one on what it finds.
# The description of each says what to do.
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
        annotations:
          summary: No worker is publishing windows.
          description: >-
            Nothing is being published. Check that workers run and reach Kafka, and read their logs.

      - alert: HeliosWorkerDown
        expr: up{job=~"helios.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: >-
            Read the last line of its log, mend that, and start it. The others carry its share.

      - alert: HeliosWorkerNotReady
        expr: helios_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /readyz says why."
          description: >-
            /readyz names the stage and Kafka's error. Restart it only if /healthz fails too.

      - alert: HeliosNoEvents
        expr: sum by (job) (increase(helios_worker_events_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No events are being read.
          description: >-
            Check the shipper, and that it writes to --topic. Silence this for a site that is quiet
            for half an hour.

      - alert: HeliosCountingBehind
        expr: >-
          sum by (job) (helios_consumer_lag_messages) > 10000
          and delta(sum by (job) (helios_consumer_lag_messages)[10m:1m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The workers are behind the log topic and are not catching up.
          description: >-
            Add workers, and partitions if each worker has only one. Make sure that retention
            outlasts the backlog.

      - alert: HeliosRankingBehind
        expr: >-
          max by (job) (helios_counts_lag_messages) > 1000
          and delta(max by (job) (helios_counts_lag_messages)[10m:1m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The rank agent is behind the counts topic and is not catching up.
          description: >-
            More workers will not help. Give the rank agent more CPU, or use fewer categories or a
            lower --max-cells.

      - alert: HeliosWindowsHeldOpen
        expr: max by (job) (helios_open_windows > 0 unless helios_watermark_delay_seconds < 900)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Event time is unknown, or 15 minutes or more behind the clock."
          description: >-
            Counting or a shipper is catching up, or every site's timestamps are old. Check the lag
            and --timezone. It is normal during a backfill.

      - alert: HeliosLateEvents
        expr: >-
          delta(max by (job) (helios_events_late_total)[15m:1m])
          / (delta(max by (job) (helios_events_read_total)[15m:1m]) > 0) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of events come after their window was published.
          description: >-
            The console names the sites. Mend their clocks, or set --lateness above the slowest
            shipper's delay.

      # One small site can lose all its events and stay under that share.
      - alert: HeliosSitesOffTime
        expr: max by (job) (helios_off_time_entities) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A site's events keep coming late or dated ahead. The console names it.
          description: >-
            The console names the sites. Mend their clocks, or set --lateness above the slowest
            shipper's delay.

      - alert: HeliosRejectedLines
        expr: >-
          delta(max by (job) (helios_events_rejected_total)[15m:1m])
          / (delta(max by (job) (helios_events_read_total)[15m:1m]) > 0) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of lines cannot be read.
          description: >-
            Each message on the topic APP_ID-rejects gives a reason. Try another --format with
            helios check.

      - alert: HeliosAccountingMismatch
        expr: >-
          helios_events_read_total - helios_events_counted_total - helios_events_late_total
          - helios_events_rejected_total - helios_events_filtered_total != 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Events read differ from counted + late + rejected + filtered."
          description: >-
            This is a bug in Helios. Report it with the rank agent's log.

      # A worker finds a loss as it starts, so the series may begin above 0, where increase() sees nothing.
      - alert: HeliosRetentionLoss
        expr: >-
          increase(helios_retention_losses_total[1h]) > 0
          or (helios_retention_losses_total > 0 unless helios_retention_losses_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: "Retention deleted unread messages of the {{ $labels.topic }} topic."
          description: >-
            Events are gone. Raise that topic's retention. If you still have the files, helios scan
            them.

      - alert: HeliosIncompleteWindows
        expr: sum by (job) (increase(helios_windows_incomplete_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Windows were published that may lack events.
          description: >-
            Unless HeliosRetentionLoss fires too, look for scattered timestamps, or raise
            --max-open-windows.

      - alert: HeliosOverflow
        expr: sum by (job) (increase(helios_overflow_requests_total[2h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A window had more entities or cells than its limit.
          description: >-
            Look for forged Host headers or labels, and --exclude them. If the traffic is real,
            raise the limit.

      # For those who give Helios no receiver of incidents. Otherwise remove it.
      - alert: HeliosHighIncident
        expr: sum by (job, kind) (increase(helios_incidents_raised_total{severity="high"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "An attack seems to have worked: {{ $labels.kind }}."
          description: >-
            Read it in the console, or with helios tail --incidents.

      - alert: HeliosIncidentsUnavailable
        expr: helios_incidents_unavailable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lacks a topic or an ACL that incidents need."
          description: >-
            The worker's log names the topic or ACL. Restart it once that is mended, or give
            --no-incidents.

      - alert: HeliosIncidentsDelayed
        expr: max by (job) (helios_watch_delay_seconds) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests wait for more than a minute to be judged.
          description: >-
            Add workers. One site cannot be split, so --exclude its busiest harmless paths if it
            outgrows a core. It is normal during a backfill.

      - alert: HeliosLateSignals
        expr: sum by (job) (rate(helios_signals_late_total[15m])) > 0.01 * sum by (job) (rate(helios_signals_total[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of requests come too far out of order to count in floods and crawls.
          description: >-
            One of a site's servers is slower than the others. Mend its clock or shipper, or raise
            --lateness.

      - alert: HeliosWatchFailed
        expr: sum by (job) (increase(helios_watch_failures_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Some of a site's requests could not be judged, or its stored state was damaged.
          description: >-
            The log names the site and the error. If the site is learned afresh, check that the topic
            APP_ID-watch-state is compacted. In any other case, report a bug.

      - alert: HeliosNotificationsFailing
        expr: sum by (job) (increase(helios_notifications_total{outcome="retried"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A receiver is not taking notifications.
          description: >-
            The log gives the cause. Mend the receiver or its URL within 24 hours, and nothing is
            dropped.

      - alert: HeliosNotificationsDropped
        expr: sum by (job) (increase(helios_notifications_total{outcome="dropped"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Some notifications never reached their receiver.
          description: >-
            The log gives the cause. They are still on their topic: helios tail.

      - alert: HeliosAlertsTooOld
        expr: sum by (job) (increase(helios_notifications_total{outcome="old"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Alerts or incidents were published too late to page anyone, and were not sent."
          description: >-
            Read them with helios tail --alerts or --incidents. It is normal after a backfill or a
            long outage. Otherwise see HeliosWindowsHeldOpen.
