# promtool test rules rules_test.yml. Each rule is seen quiet first, and then firing.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'volmon_var{portfolio="desk", currency="USD", horizon="1m"}', values: 400 400 612.5 }
      - { series: 'volmon_var_limit{portfolio="desk", currency="USD", horizon="1m"}', values: 500x2 }
      - { series: 'volmon_var{portfolio="desk", currency="USD", horizon="1d"}', values: 9000x2 }
    alert_rule_test:
      - { alertname: VolmonVarOverLimit, eval_time: 1m }
      - alertname: VolmonVarOverLimit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, portfolio: desk, currency: USD, horizon: 1m }
            exp_annotations: { summary: "desk: 1m VaR is 612.50 USD, above its limit" }

  - interval: 1m
    input_series:
      - { series: 'volmon_volatility_ratio{symbol="BTC", clock="bar"}', values: 0.5x9 1.4 2 }
      - { series: 'volmon_volatility_ratio{symbol="PEG", clock="bar"}', values: 0x9 0.01 0.01 }
    alert_rule_test:
      - { alertname: VolmonVolatilitySpike, eval_time: 10m }
      - alertname: VolmonVolatilitySpike
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, symbol: BTC, clock: bar }
            exp_annotations: { summary: "BTC: volatility is 4.0 times its median of the last hour" }

  - interval: 1m
    input_series:
      - { series: 'volmon_position_priced{portfolio="desk", symbol="SOL"}', values: 0x3 }
      - { series: 'volmon_position_priced{portfolio="desk", symbol="BTC"}', values: 1x3 }
    alert_rule_test:
      - { alertname: VolmonPositionUnpriced, eval_time: 1m }
      - alertname: VolmonPositionUnpriced
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, portfolio: desk, symbol: SOL }
            exp_annotations: { summary: "desk has no VaR: SOL has no price" }

  - interval: 1m
    input_series:
      - { series: 'volmon_var_basel_zone{portfolio="desk", horizon="1m"}', values: 1x6 2x6 }
    alert_rule_test:
      - { alertname: VolmonVarRedZone, eval_time: 6m }
      - alertname: VolmonVarRedZone
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, portfolio: desk, horizon: 1m }
            exp_annotations: { summary: "desk: the 1m VaR is breached too often" }

  - interval: 1m
    input_series:
      - { series: 'volmon_feed_connected{feed="spot"}', values: 1 1 0 0 }
    alert_rule_test:
      - { alertname: VolmonFeedDown, eval_time: 2m }
      - alertname: VolmonFeedDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, feed: spot }
            exp_annotations: { summary: "Feed spot is disconnected" }

  - interval: 1m
    input_series:
      - { series: 'volmon_stale{feed="spot", symbol="A"}', values: 1x6 }
      - { series: 'volmon_stale{feed="spot", symbol="B"}', values: 0x3 1x2 }
      - { series: 'volmon_stale{feed="shut", symbol="C"}', values: 1x6 }
      - { series: 'volmon_market_open{feed="spot", symbol="A"}', values: 1x6 }
      - { series: 'volmon_market_open{feed="spot", symbol="B"}', values: 1x6 }
      - { series: 'volmon_market_open{feed="shut", symbol="C"}', values: 0x6 }
    alert_rule_test:
      - { alertname: VolmonFeedStale, eval_time: 3m }
      - alertname: VolmonFeedStale
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, feed: spot }
            exp_annotations: { summary: "Every symbol of feed spot is stale" }

  - interval: 1m
    input_series:
      - { series: 'volmon_stale{feed="spot", symbol="A"}', values: 1x16 }
      - { series: 'volmon_market_open{feed="spot", symbol="A"}', values: 0x9 1x6 }
    alert_rule_test:
      - { alertname: VolmonSymbolStale, eval_time: 9m }
      - alertname: VolmonSymbolStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, feed: spot, symbol: A }
            exp_annotations: { summary: "A has no fresh price on feed spot" }

  - interval: 1m
    input_series:
      - { series: 'volmon_feed_lag_seconds{feed="spot"}', values: 0.1 0.1 -8 -8 }
    alert_rule_test:
      - { alertname: VolmonFeedLagging, eval_time: 1m }
      - alertname: VolmonFeedLagging
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, feed: spot }
            exp_annotations: { summary: "Trades of feed spot are 8s off the clock" }

  - interval: 1m
    input_series:
      - { series: 'volmon_trades_rejected_total{feed="spot", reason="malformed"}', values: 0x10 60+60x10 }
      - { series: 'volmon_trades_rejected_total{feed="spot", reason="duplicate"}', values: 0+600x21 }
    alert_rule_test:
      - { alertname: VolmonBadFrames, eval_time: 10m }
      - alertname: VolmonBadFrames
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, feed: spot }
            exp_annotations: { summary: "Feed spot keeps sending data that cannot be used" }

  - interval: 1m
    input_series:
      - { series: 'up{job="volmon", instance="a"}', values: 1 1 0 0 }
    alert_rule_test:
      - { alertname: VolmonDown, eval_time: 1m }
      - alertname: VolmonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: volmon, instance: a }
            exp_annotations: { summary: "volmon does not answer, so nobody is watching the risk" }

  - interval: 1m
    input_series:
      - { series: 'up{job="volmon", instance="gone"}', values: 1 1 stale }
    alert_rule_test:
      - { alertname: VolmonDown, eval_time: 1m }
      - alertname: VolmonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: volmon }
            exp_annotations: { summary: "volmon does not answer, so nobody is watching the risk" }

  - interval: 1m
    input_series:
      - { series: 'volmon_ready', values: 0x10 }
    alert_rule_test:
      - { alertname: VolmonNotReady, eval_time: 9m }
      - alertname: VolmonNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "volmon has not finished starting" }

  - interval: 1m
    input_series:
      - { series: 'volmon_snapshot_timestamp_seconds', values: 0 60 120 120 120 }
      - { series: 'volmon_ready', values: 1x4 }
    alert_rule_test:
      - { alertname: VolmonEngineStuck, eval_time: 2m }
      - alertname: VolmonEngineStuck
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "volmon's figures have not changed for 2m 0s" }

  - interval: 1m
    input_series:
      - { series: 'volmon_engine_lag_seconds', values: 0 0 3 3 }
    alert_rule_test:
      - { alertname: VolmonEngineLagging, eval_time: 2m }
      - alertname: VolmonEngineLagging
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Trades wait 3s for the engine" }

  - interval: 1m
    input_series:
      - { series: 'volmon_notifications_pending{receiver="slack"}', values: 3x10 }
      - { series: 'volmon_notifications_sent_total{receiver="slack"}', values: 0+1x4 4x5 }
    alert_rule_test:
      - { alertname: VolmonAlertsNotDelivered, eval_time: 4m }
      - alertname: VolmonAlertsNotDelivered
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, receiver: slack }
            exp_annotations: { summary: "Receiver slack is not taking alerts; 3 wait" }

  - interval: 1m
    input_series:
      - { series: 'volmon_store_errors_total', values: 0 0 0 9 }
    alert_rule_test:
      - { alertname: VolmonStoreFailing, eval_time: 2m }
      - alertname: VolmonStoreFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "volmon cannot write to its store" }

  - interval: 1m
    input_series:
      - { series: 'volmon_refits_total{model="dcc", outcome="failed"}', values: 0+1x200 }
      - { series: 'volmon_refits_total{model="dcc", outcome="accepted"}', values: 0 1x199 }
    alert_rule_test:
      - { alertname: VolmonRefitsFailing, eval_time: 2h }
      - alertname: VolmonRefitsFailing
        eval_time: 3h15m
        exp_alerts:
          - exp_labels: { severity: warning, model: dcc }
            exp_annotations: { summary: "No fit of dcc has succeeded for three hours" }

  - interval: 1m
    input_series:
      - { series: 'volmon_config_last_reload_successful', values: 1 0 }
    alert_rule_test:
      - { alertname: VolmonReloadFailed, eval_time: 0m }
      - alertname: VolmonReloadFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "volmon refused its new settings and runs on the old ones" }
