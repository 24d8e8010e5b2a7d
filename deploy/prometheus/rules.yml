# docs/operations.md says what to do about each of these.
groups:
  - name: volmon-risk
    rules:
      - alert: VolmonVarOverLimit
        expr: volmon_var > volmon_var_limit
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.portfolio }}: {{ $labels.horizon }} VaR is {{ printf "%.2f" $value }} {{ $labels.currency }}, above its limit'

      - alert: VolmonVolatilitySpike
        expr: |
          volmon_volatility_ratio{clock="bar"}
            / (quantile_over_time(0.5, volmon_volatility_ratio{clock="bar"}[1h]) > 0) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.symbol }}: volatility is {{ printf "%.1f" $value }} times its median of the last hour'

      # An unknown VaR has no series, which would silently resolve VolmonVarOverLimit.
      - alert: VolmonPositionUnpriced
        expr: volmon_position_priced == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.portfolio }} has no VaR: {{ $labels.symbol }} has no price'

      - alert: VolmonVarRedZone
        expr: volmon_var_basel_zone == 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.portfolio }}: the {{ $labels.horizon }} VaR is breached too often'

  - name: volmon-feeds
    rules:
      - alert: VolmonFeedDown
        expr: volmon_feed_connected == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: 'Feed {{ $labels.feed }} is disconnected'

      - alert: VolmonFeedStale
        expr: min without (symbol) (volmon_stale and volmon_market_open == 1) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Every symbol of feed {{ $labels.feed }} is stale'

      - alert: VolmonSymbolStale
        expr: volmon_stale == 1 and volmon_market_open == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.symbol }} has no fresh price on feed {{ $labels.feed }}'

      - alert: VolmonFeedLagging
        expr: abs(volmon_feed_lag_seconds) > 5
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Trades of feed {{ $labels.feed }} are {{ $value | humanizeDuration }} off the clock'

      - alert: VolmonBadFrames
        expr: |
          sum without (reason) (
            rate(volmon_trades_rejected_total{reason=~"malformed|oversized|bad_price|future"}[5m])
          ) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Feed {{ $labels.feed }} keeps sending data that cannot be used'

  - name: volmon-daemon
    rules:
      # When the daemon dies its alerts expire, which looks as if all were well.
      - alert: VolmonDown
        expr: up{job="volmon"} == 0 or absent(up{job="volmon"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: volmon does not answer, so nobody is watching the risk

      - alert: VolmonNotReady
        expr: volmon_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: volmon has not finished starting

      - alert: VolmonEngineStuck
        expr: time() - volmon_snapshot_timestamp_seconds > 30 and volmon_ready == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "volmon's figures have not changed for {{ $value | humanizeDuration }}"

      - alert: VolmonEngineLagging
        expr: volmon_engine_lag_seconds > 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Trades wait {{ $value | humanizeDuration }} for the engine'

      - alert: VolmonAlertsNotDelivered
        expr: volmon_notifications_pending > 0 and increase(volmon_notifications_sent_total[2m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Receiver {{ $labels.receiver }} is not taking alerts; {{ $value }} wait'

      - alert: VolmonStoreFailing
        expr: increase(volmon_store_errors_total[2m]) > 0
        labels: { severity: critical }
        annotations:
          summary: volmon cannot write to its store

      - alert: VolmonRefitsFailing
        expr: |
          sum without (outcome) (increase(volmon_refits_total{outcome="failed"}[3h])) > 2
            unless sum without (outcome) (increase(volmon_refits_total{outcome="accepted"}[3h])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'No fit of {{ $labels.model }} has succeeded for three hours'

      - alert: VolmonReloadFailed
        expr: volmon_config_last_reload_successful == 0
        labels: { severity: warning }
        annotations:
          summary: volmon refused its new settings and runs on the old ones
