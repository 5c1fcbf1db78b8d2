# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a controller that stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="forecache"}', values: 1 1 0 0 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: ForecacheControllerDown}
      - eval_time: 4m
        alertname: ForecacheControllerDown
        exp_alerts:
          - exp_labels: {job: forecache, severity: critical}
            exp_annotations:
              summary: The controller does not answer. Routers keep serving their last plan.

  - name: an agent that is lost, and one that only reconnects
    interval: 1m
    input_series:
      - {series: 'forecache_agent_connected{node="east"}', values: 1 0 0 0}
      - {series: 'forecache_agent_connected{node="west"}', values: 1 0 1 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: ForecacheAgentLost
        exp_alerts:
          - exp_labels: {node: east, severity: critical}
            exp_annotations: {summary: The agent of east has no stream to the controller.}

  - name: plans stop, where slots are timed and where they are not
    interval: 1m
    input_series:
      - {series: 'forecache_plan_timestamp_seconds{instance="timed"}', values: 0 60 120x5}
      - {series: 'forecache_slot_length_seconds{instance="timed"}', values: 10x7}
      - {series: 'forecache_plan_timestamp_seconds{instance="by hand"}', values: 0x7}
      - {series: 'forecache_slot_length_seconds{instance="by hand"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 2m, alertname: ForecachePlanStale}
      - eval_time: 5m
        alertname: ForecachePlanStale
        exp_alerts:
          - exp_labels: {instance: timed, severity: warning}
            exp_annotations: {summary: No plan has been made for five slots.}

  - name: one router falls behind, one keeps up, and one is gone
    interval: 1m
    input_series:
      - {series: forecache_plan_version, values: 0+6x5}
      - {series: 'forecache_router_plan_version{node="east"}', values: 0x5}
      - {series: 'forecache_router_plan_version{node="west"}', values: 0+6x5}
      - {series: 'forecache_router_plan_version{node="gone"}', values: 0x5}
      - {series: 'forecache_agent_connected{node="east"}', values: 1x5}
      - {series: 'forecache_agent_connected{node="west"}', values: 1x5}
      - {series: 'forecache_agent_connected{node="gone"}', values: 0x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: ForecacheRouterPlanStale
        exp_alerts:
          - exp_labels: {node: east, severity: warning}
            exp_annotations: {summary: The agent of east is more than three plans behind.}

  - name: one slot overruns
    interval: 1m
    input_series:
      - {series: forecache_slot_overruns_total, values: 0 0 0 1x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: ForecacheSlotOverrun}
      - eval_time: 4m
        alertname: ForecacheSlotOverrun
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Gathering and planning took longer than a slot lasts.}
      - {eval_time: 12m, alertname: ForecacheSlotOverrun}

  - name: the hit rate falls from 0.6 to 0.2
    interval: 1m
    input_series:
      - {series: 'forecache_requests_total{node="east"}', values: 0+100x80}
      - {series: 'forecache_hits_total{node="east"}', values: 0+60x60 3620+20x19}
    alert_rule_test:
      - {eval_time: 60m, alertname: ForecacheHitRateFallen}
      - eval_time: 72m
        alertname: ForecacheHitRateFallen
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The hit rate is under 70% of what it was in the hour before.}

  - name: a certificate near its end, a lost switch, a miscabled one and a silent link
    interval: 1m
    input_series:
      - {series: 'forecache_certificate_expiry_timestamp_seconds{holder="controller"}', values: 2500000x3}
      - {series: 'forecache_certificate_expiry_timestamp_seconds{holder="agent", node="east"}', values: 2700000x3}
      - {series: 'forecache_switch_connected{node="east"}', values: 1 0 0 0}
      - {series: 'forecache_switch_miscabled_ports{node="core"}', values: 0 2 2 2}
      - {series: 'forecache_silent_neighbours{node="west"}', values: 0 1 1 1}
    alert_rule_test:
      - eval_time: 3m
        alertname: ForecacheCertificateExpiring
        exp_alerts:
          - exp_labels: {holder: controller, severity: warning}
            exp_annotations:
              summary: The certificate of controller has under 30 days left. Run forecache certs.
      - eval_time: 3m
        alertname: ForecacheSwitchLost
        exp_alerts:
          - exp_labels: {node: east, severity: warning}
            exp_annotations: {summary: The switch of east has no connection to the controller.}
      - eval_time: 3m
        alertname: ForecacheSwitchMiscabled
        exp_alerts:
          - exp_labels: {node: core, severity: warning}
            exp_annotations:
              summary: The switch of core is miscabled. The status page names the ports.
      - eval_time: 3m
        alertname: ForecacheLinkSilent
        exp_alerts:
          - exp_labels: {node: west, severity: warning}
            exp_annotations: {summary: The agent of west does not hear all its neighbours.}

  - name: an nginx that is down, one whose disk is full, and one that refused a configuration
    interval: 1m
    input_series:
      - {series: 'forecache_router_down{node="east"}', values: 0 1 1 1}
      - {series: 'forecache_disk_full{node="west"}', values: 0 0 0 1}
      - {series: 'forecache_rejected_configurations_total{node="core"}', values: 0 0 1 1}
      - {series: 'forecache_rejected_configurations_total{node="east"}', values: 4 4 4 4}
    alert_rule_test:
      - eval_time: 3m
        alertname: ForecacheNginxDown
        exp_alerts:
          - exp_labels: {node: east, severity: critical}
            exp_annotations: {summary: The nginx of east does not answer its agent.}
      - eval_time: 3m
        alertname: ForecacheDiskFull
        exp_alerts:
          - exp_labels: {node: west, severity: warning}
            exp_annotations:
              summary: The disk of west is full, so its nginx stores nothing new.
      - eval_time: 3m
        alertname: ForecacheConfigurationRejected
        exp_alerts:
          - exp_labels: {node: core, severity: warning}
            exp_annotations:
              summary: The nginx of core refused a configuration, and runs its last plan.

  - name: nothing is scraped at all
    interval: 1m
    input_series:
      - {series: 'up{job="misspelt"}', values: 1x3}
    alert_rule_test:
      - eval_time: 3m
        alertname: ForecacheNotScraped
        exp_alerts:
          - exp_labels: {job: forecache, severity: critical}
            exp_annotations:
              summary: Prometheus has no target in the job forecache, so no other alert can fire.

  - name: one target is a controller, and one is some other program
    interval: 1m
    input_series:
      - {series: 'up{job="forecache", instance="right"}', values: 1x3}
      - {series: 'forecache_slots_total{job="forecache", instance="right"}', values: 0+6x3}
      - {series: 'up{job="forecache", instance="wrong"}', values: 1x3}
    alert_rule_test:
      - {eval_time: 3m, alertname: ForecacheNotScraped}
      - eval_time: 3m
        alertname: ForecacheNoMetrics
        exp_alerts:
          - exp_labels: {job: forecache, instance: wrong, severity: critical}
            exp_annotations: {summary: "The target answers, but not with a controller's metrics."}

  - name: a delay that is far off for ten minutes, and one that is so for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_link_delay_far_off{node="core", neighbour="east"}', values: 1x12}
      - {series: 'forecache_link_delay_far_off{node="core", neighbour="west"}', values: 0x9 1x3}
    alert_rule_test:
      - eval_time: 11m
        alertname: ForecacheLinkDelayWrong
        exp_alerts:
          - exp_labels: {node: core, neighbour: east, severity: warning}
            exp_annotations: {summary: The network file has the wrong delay from core to east.}

  - name: a failed link, a rejected plan, a failing strategy and a state file that is not written
    interval: 1m
    input_series:
      - {series: 'forecache_link_failed{node="core", neighbour="east"}', values: 0 1 1 1}
      - {series: 'forecache_link_failed{node="core", neighbour="west"}', values: 0x3}
      - {series: 'forecache_rejected_parts{node="east"}', values: 0 1 1 1}
      - {series: forecache_planner_errors_total, values: 0x3}
      - {series: forecache_strategy_errors_total, values: 0 0 1 2}
      - {series: forecache_state_errors_total, values: 0 0 1 2}
    alert_rule_test:
      - {eval_time: 1m, alertname: ForecacheStrategyFailing}
      - eval_time: 3m
        alertname: ForecacheLinkFailed
        exp_alerts:
          - exp_labels: {node: core, neighbour: east, severity: warning}
            exp_annotations: {summary: The link from core to east does not work.}
      - eval_time: 3m
        alertname: ForecachePlanRejected
        exp_alerts:
          - exp_labels: {node: east, severity: warning}
            exp_annotations:
              summary: The agent of east refuses part of its plan. The status page says why.
      - eval_time: 3m
        alertname: ForecacheStrategyFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The strategy has raised an error. The controller's log has it.
      - eval_time: 3m
        alertname: ForecacheStateNotSaved
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The state file could not be written, so a restart would lose the forecast.

  - name: one connected agent misses every report, and one misses a few
    interval: 1m
    input_series:
      - {series: forecache_slots_total, values: 0+6x10}
      - {series: 'forecache_missed_reports_total{node="east"}', values: 0+6x10}
      - {series: 'forecache_missed_reports_total{node="west"}', values: 0+1x10}
      - {series: 'forecache_agent_connected{node="east"}', values: 1x10}
      - {series: 'forecache_agent_connected{node="west"}', values: 1x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: ForecacheReportsMissing
        exp_alerts:
          - exp_labels: {node: east, severity: warning}
            exp_annotations: {summary: The reports of east are late or absent in most slots.}

  - name: one router stays behind with purges, one catches up, and commands cannot be saved
    interval: 1m
    input_series:
      - {series: 'forecache_pending_purges{node="east"}', values: 2x10}
      - {series: 'forecache_pending_purges{node="west"}', values: 2 2 0x8}
      - {series: forecache_commands_unsaved, values: 1x10}
    alert_rule_test:
      - eval_time: 6m
        alertname: ForecachePurgePending
        exp_alerts:
          - exp_labels: {node: east, severity: warning}
            exp_annotations:
              summary: east has not confirmed a purge, and may still serve the old content.
      - eval_time: 6m
        alertname: ForecacheCommandsNotSaved
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The controller cannot save commands, so it refuses every purge, pin and drain.
