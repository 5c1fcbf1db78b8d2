groups:
  - name: forecache
    rules:
      - alert: ForecacheControllerDown
        expr: up{job="forecache"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer. Routers keep serving their last plan.

      # Every other alert needs data, so without this one a mistyped job would look healthy.
      - alert: ForecacheNotScraped
        expr: absent(up{job="forecache"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no target in the job forecache, so no other alert can fire.

      - alert: ForecacheNoMetrics
        expr: up{job="forecache"} == 1 unless on (job, instance) forecache_slots_total
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The target answers, but not with a controller's metrics.

      - alert: ForecacheAgentLost
        expr: forecache_agent_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The agent of {{ $labels.node }} has no stream to the controller.

      - alert: ForecachePlanStale
        expr: |
          time() - forecache_plan_timestamp_seconds > 5 * (forecache_slot_length_seconds > 0)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: No plan has been made for five slots.

      - alert: ForecacheRouterPlanStale
        expr: |
          forecache_router_plan_version + 3 < ignoring (node) group_left () forecache_plan_version
          and forecache_agent_connected == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The agent of {{ $labels.node }} is more than three plans behind.

      - alert: ForecachePlanRejected
        expr: forecache_rejected_parts > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The agent of {{ $labels.node }} refuses part of its plan. The status page says why.

      - alert: ForecacheReportsMissing
        expr: |
          increase(forecache_missed_reports_total[5m])
            > ignoring (node) group_left () 0.5 * (increase(forecache_slots_total[5m]) > 0)
          and forecache_agent_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The reports of {{ $labels.node }} are late or absent in most slots.

      - alert: ForecacheStrategyFailing
        expr: |
          increase(forecache_planner_errors_total[5m]) > 0
          or increase(forecache_strategy_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The strategy has raised an error. The controller's log has it.

      - alert: ForecacheStateNotSaved
        expr: increase(forecache_state_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The state file could not be written, so a restart would lose the forecast.

      - alert: ForecacheSlotOverrun
        expr: increase(forecache_slot_overruns_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Gathering and planning took longer than a slot lasts.

      - alert: ForecacheHitRateFallen
        expr: |
          sum without (node) (rate(forecache_hits_total[5m]))
            / sum without (node) (rate(forecache_requests_total[5m]))
          < 0.7 * sum without (node) (rate(forecache_hits_total[1h] offset 5m))
            / sum without (node) (rate(forecache_requests_total[1h] offset 5m))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The hit rate is under 70% of what it was in the hour before.

      - alert: ForecacheCertificateExpiring
        expr: forecache_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ or $labels.node $labels.holder }} has under 30 days left. Run forecache certs.

      - alert: ForecacheSwitchLost
        expr: forecache_switch_connected == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The switch of {{ $labels.node }} has no connection to the controller.

      - alert: ForecacheSwitchMiscabled
        expr: forecache_switch_miscabled_ports > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The switch of {{ $labels.node }} is miscabled. The status page names the ports.

      - alert: ForecacheLinkSilent
        expr: forecache_silent_neighbours > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The agent of {{ $labels.node }} does not hear all its neighbours.

      - alert: ForecacheLinkFailed
        expr: forecache_link_failed == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The link from {{ $labels.node }} to {{ $labels.neighbour }} does not work.

      - alert: ForecacheLinkDelayWrong
        expr: forecache_link_delay_far_off == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The network file has the wrong delay from {{ $labels.node }} to {{ $labels.neighbour }}.

      - alert: ForecacheNginxDown
        expr: forecache_router_down == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The nginx of {{ $labels.node }} does not answer its agent.

      - alert: ForecacheDiskFull
        expr: forecache_disk_full == 1
        labels: {severity: warning}
        annotations:
          summary: The disk of {{ $labels.node }} is full, so its nginx stores nothing new.

      - alert: ForecacheConfigurationRejected
        expr: increase(forecache_rejected_configurations_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The nginx of {{ $labels.node }} refused a configuration, and runs its last plan.

      - alert: ForecachePurgePending
        expr: forecache_pending_purges > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} has not confirmed a purge, and may still serve the old content."

      - alert: ForecacheCommandsNotSaved
        expr: forecache_commands_unsaved == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The controller cannot save commands, so it refuses every purge, pin and drain.
