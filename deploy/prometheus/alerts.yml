groups:
  - name: forecache
    rules:
      - alert: ForecacheControllerDown
        expr: up{job="forecache"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer. Routers keep serving their last plan.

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

      - alert: ForecacheLinkSilent
        expr: forecache_silent_neighbours > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The agent of {{ $labels.node }} does not hear all its neighbours.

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
