# Alertmanager's own waits (30s, 5m and 4h) are far too long for a market.
route:
  receiver: desk
  # Not by symbol, so that a market-wide shock is one message.
  group_by: [alertname, portfolio]
  # Keep it below `min_firing` of volmon's alertmanager receiver, or a brief alert reaches nobody.
  group_wait: 1s
  group_interval: 10s
  repeat_interval: 1h
  routes:
    - matchers: ['severity="critical"']
      group_wait: 0s
      group_interval: 5s
      repeat_interval: 15m

inhibit_rules:
  - source_matchers: ['alertname=~"VolmonFeedDown|VolmonFeedStale"']
    target_matchers: ['alertname="VolmonSymbolStale"']
    equal: [instance, feed]

receivers:
  # Replace this webhook with your own receiver: until then, alerts reach nobody.
  - name: desk
    webhook_configs:
      - url: http://host.docker.internal:9001/hook
        send_resolved: true
