# promtool test rules alerts_test.yml
# Time starts on a Thursday at 00:00 UTC, and there is a sample a minute.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy day, with a failover, a backlog of market data and some rejections
    interval: 1m
    input_series:
      - { series: 'gateway_shards{job="g",instance="a"}', values: 2x30 }
      - { series: 'gateway_shards{job="g",instance="b"}', values: 2x9 stale }
      - { series: 'gateway_shard_active{job="g",instance="a",shard="0"}', values: 1x30 }
      - { series: 'gateway_shard_active{job="g",instance="b",shard="1"}', values: 1x9 stale }
      - { series: 'gateway_shard_active{job="g",instance="a",shard="1"}', values: _x10 0 1x19 }
      - { series: 'gateway_lag_records{job="g",shard="0"}', values: 900x30 }
      - { series: 'gateway_batch_records_sum{job="g",shard="0"}', values: 0+5000x30 }
      - { series: 'gateway_lag_records{job="g",shard="1"}', values: 0x30 }
      - { series: 'gateway_batch_records_sum{job="g",shard="1"}', values: 7x30 }
      - { series: 'gateway_undelivered_total{job="g",shard="0"}', values: 0x30 }
      - { series: 'gateway_until_open_seconds{job="g",shard="0"}', values: 0-60x30 }
      - { series: 'gateway_until_close_seconds{job="g",shard="0"}', values: 50400-60x30 }
      - { series: 'gateway_market_data_age_seconds{job="g",shard="0"}', values: 1x30 }
      # A shard of products that seldom trade.
      - { series: 'gateway_market_data_age_seconds{job="g",shard="1"}', values: 900+60x30 }
      - { series: 'gateway_products_without_reference{job="g",missing="settlement"}', values: 0x30 }
      - { series: 'gateway_decisions_total{job="g",status="accepted"}', values: 0+900x30 }
      - { series: 'gateway_decisions_total{job="g",status="rejected"}', values: 0+100x30 }
      - { series: 'gateway_limit_usage_ratio{job="g",clearing_member="CLRFR"}', values: 0.89x30 }
      - { series: 'gateway_participant_usage_ratio{job="g",figure="max_loss"}', values: 0.89x30 }
      - { series: 'gateway_participant_result{job="g",limited="no"}', values: -9999999x30 }
      - { series: 'gateway_margin_participants{job="g",state="input_missing"}', values: 0x30 }
      - { series: 'gateway_margin_participants{job="g",state="no_statement"}', values: 0x30 }
      - { series: 'gateway_margin_participants{job="g",state="warning"}', values: 1x30 }
    promql_expr_test:
      - { expr: 'last_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m }
      - { expr: ALERTS, eval_time: 30m }

  - name: every process stops
    interval: 1m
    input_series:
      - { series: 'gateway_shards{job="g"}', values: 1x4 stale }
      - { series: 'gateway_shard_active{job="g",shard="0"}', values: 1x4 stale }
    alert_rule_test:
      - { alertname: GatewayDown, eval_time: 5m }
      - alertname: GatewayDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No gateway process reports metrics.
              runbook: docs/monitoring.md#gatewaydown

  - name: one shard restores for ever, and in another job only a standby is left
    interval: 1m
    input_series:
      - { series: 'gateway_shards{job="g"}', values: 2x5 }
      # Two processes that both claim shard 0 must not make up for shard 1.
      - { series: 'gateway_shard_active{job="g",instance="a",shard="0"}', values: 1x5 }
      - { series: 'gateway_shard_active{job="g",instance="b",shard="0"}', values: 1x5 }
      - { series: 'gateway_shard_active{job="g",instance="b",shard="1"}', values: 0x5 }
      - { series: 'gateway_shards{job="h"}', values: 3x5 }
    alert_rule_test:
      - alertname: ShardWithoutOwner
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations:
              summary: "Shards that no process is deciding: 1."
              runbook: docs/monitoring.md#shardwithoutowner
          - exp_labels: { severity: critical, job: h }
            exp_annotations:
              summary: "Shards that no process is deciding: 3."
              runbook: docs/monitoring.md#shardwithoutowner

  - name: a shard stalls
    interval: 1m
    input_series:
      - { series: 'gateway_lag_records{job="g",shard="0"}', values: 10+100x10 }
      - { series: 'gateway_batch_records_sum{job="g",shard="0"}', values: 0+100x5 500x4 }
    alert_rule_test:
      - { alertname: NoDecisionsWhileLagging, eval_time: 6m }
      - alertname: NoDecisionsWhileLagging
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, shard: "0" }
            exp_annotations:
              summary: Shard 0 has input waiting, and commits none of it.
              runbook: docs/monitoring.md#nodecisionswhilelagging

  - name: an output is not delivered
    interval: 1m
    input_series:
      - { series: 'gateway_undelivered_total{job="g",shard="0"}', values: 0x4 1x30 }
    alert_rule_test:
      - alertname: OutputsUndelivered
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations:
              summary: Outputs went to the undelivered topic.
              runbook: docs/monitoring.md#outputsundelivered
      - { alertname: OutputsUndelivered, eval_time: 25m }

  - name: one transaction hangs for three minutes, and others are short
    interval: 1m
    input_series:
      - series: 'gateway_open_transaction_seconds{job="g",shard="0",topic="otc.control.CLRFR"}'
        values: _x4 30 90 150 stale
      - series: 'gateway_open_transaction_seconds{job="g",shard="1",topic="otc.control.CLRFR"}'
        values: _x4 30 90 150 stale
      - series: 'gateway_open_transaction_seconds{job="g",shard="0",topic="otc.entries.ABCFR"}'
        values: 2x30
    alert_rule_test:
      - alertname: TransactionLeftOpen
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, topic: otc.control.CLRFR }
            exp_annotations:
              summary: Records wait behind an open transaction on otc.control.CLRFR.
              runbook: docs/monitoring.md#transactionleftopen
      - { alertname: TransactionLeftOpen, eval_time: 9m }

  - name: a firm's control topic has no leader for a while
    interval: 1m
    input_series:
      - series: gateway_input_without_leader{job="g", shard="0", topic="otc.control.CLRFR"}
        values: 1 1 1 stale
    alert_rule_test:
      - alertname: InputWithoutLeader
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, topic: otc.control.CLRFR }
            exp_annotations:
              summary: The input topic otc.control.CLRFR has no leader.
              runbook: docs/monitoring.md#inputwithoutleader
      - { alertname: InputWithoutLeader, eval_time: 4m }

  - name: a record is set aside in the first minute
    interval: 1m
    input_series:
      - { series: 'gateway_record_set_aside_timestamp_seconds{job="g", shard="0"}', values: 30x70 }
    alert_rule_test:
      - alertname: RecordSetAside
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, shard: "0" }
            exp_annotations:
              summary: Shard 0 has refused a record that ended the process.
              runbook: docs/monitoring.md#recordsetaside
      - { alertname: RecordSetAside, eval_time: 65m }

  - name: the state topic is compacted for a while
    interval: 1m
    input_series:
      - { series: 'gateway_unsafe_topic_settings{job="g"}', values: 0 1 1 0 }
    alert_rule_test:
      - alertname: UnsafeTopicSetting
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations:
              summary: Retention or compaction can delete the gateway's state or journal.
              runbook: docs/monitoring.md#unsafetopicsetting
      - { alertname: UnsafeTopicSetting, eval_time: 3m }

  - name: the feed is silent through an open at 10m and a close at 60m
    interval: 1m
    input_series:
      - { series: 'gateway_until_open_seconds{job="g"}', values: 600-60x70 }
      - { series: 'gateway_until_close_seconds{job="g"}', values: 3600-60x70 }
      - { series: 'gateway_market_data_age_seconds{job="g"}', values: 30000+60x70 }
      # This one has never had any market data.
      - { series: 'gateway_until_open_seconds{job="h"}', values: 600-60x70 }
      - { series: 'gateway_until_close_seconds{job="h"}', values: 3600-60x70 }
    alert_rule_test:
      - { alertname: StaleMarketData, eval_time: 11m }
      - alertname: StaleMarketData
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations: &stale
              summary: The market is open, and the feed is silent.
              runbook: docs/monitoring.md#stalemarketdata
          - exp_labels: { severity: critical, job: h }
            exp_annotations: *stale
      - { alertname: StaleMarketData, eval_time: 30m }
      - { alertname: StaleMarketData, eval_time: 65m }

  - name: settlements are missing before an open at 90m, and arrive at 80m
    interval: 1m
    input_series:
      - { series: 'gateway_until_open_seconds{job="g"}', values: 5400-60x90 }
      - { series: 'gateway_until_close_seconds{job="g"}', values: 55800-60x90 }
      - series: 'gateway_products_without_reference{job="g",missing="settlement"}'
        values: 3x79 0x10
    alert_rule_test:
      - { alertname: NoSettlementBeforeOpen, eval_time: 30m }
      - alertname: NoSettlementBeforeOpen
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations:
              summary: "Futures without the previous day's settlement: 3."
              runbook: docs/monitoring.md#nosettlementbeforeopen
      - { alertname: NoSettlementBeforeOpen, eval_time: 80m }

  - name: two prices are held until 5m, and in another job a move is soon confirmed
    interval: 1m
    input_series:
      - { series: 'gateway_held_prices{job="g",shard="0"}', values: 1x4 0x2 }
      - { series: 'gateway_held_prices{job="g",shard="1"}', values: 1x4 0x2 }
      - { series: 'gateway_held_prices{job="h",shard="0"}', values: 0x2 3 0x2 }
    alert_rule_test:
      - alertname: PriceHeld
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: g }
            exp_annotations:
              summary: "Prices that the feed's guard holds: 2."
              runbook: docs/monitoring.md#priceheld
      - { alertname: PriceHeld, eval_time: 6m }

  - name: half of all decisions are rejections, and in a quiet job a few are
    interval: 1m
    input_series:
      - { series: 'gateway_decisions_total{job="g",status="accepted"}', values: 0+100x10 }
      - { series: 'gateway_decisions_total{job="g",status="rejected"}', values: 0+100x10 }
      - { series: 'gateway_decisions_total{job="h",status="rejected"}', values: 0+2x10 }
    alert_rule_test:
      - alertname: RejectionSpike
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: g }
            exp_annotations:
              summary: 50% of decisions are rejections.
              runbook: docs/monitoring.md#rejectionspike

  - name: a limit is nearly used until the close at 10m
    interval: 1m
    input_series:
      - { series: 'gateway_until_close_seconds{job="g"}', values: 600-60x15 }
      - { series: 'gateway_limit_usage_ratio{job="g",clearing_member="CLRFR"}', values: 0.9x15 }
      - { series: 'gateway_limit_usage_ratio{job="g",clearing_member="CLRLO"}', values: 0.5x15 }
    alert_rule_test:
      - alertname: LimitNearlyUsed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, job: g, clearing_member: CLRFR }
            exp_annotations:
              summary: A participant of CLRFR has used 90% of a limit.
              runbook: docs/monitoring.md#limitnearlyused
      - { alertname: LimitNearlyUsed, eval_time: 11m }

  - name: three firms lose until the close at 10m, and one makes up for it in another shard
    interval: 1m
    input_series:
      - { series: 'gateway_until_close_seconds{job="g"}', values: 600-60x15 }
      - series: 'gateway_participant_usage_ratio{job="g",participant="ABCFR",figure="max_loss"}'
        values: 0.9x15
      - series: 'gateway_participant_usage_ratio{job="g",participant="ABCFR",figure="max_margin"}'
        values: 0.5x15
      - series: 'gateway_participant_result{job="g",participant="ABCFR",limited="yes"}'
        values: -18000000x15
      - series: 'gateway_participant_result{job="g",participant="DEFLO",limited="no"}'
        values: -10000000x15
      - series: 'gateway_participant_result{job="g",participant="GHIPA",limited="no",shard="0"}'
        values: -12000000x15
      - series: 'gateway_participant_result{job="g",participant="GHIPA",limited="no",shard="1"}'
        values: 3000000x15
    alert_rule_test:
      - alertname: MarginOrLossNearLimit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, job: g, participant: ABCFR, figure: max_loss }
            exp_annotations:
              summary: ABCFR has used 90% of its max_loss.
              runbook: docs/monitoring.md#marginorlossnearlimit
      - alertname: LossWithoutLimit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, job: g, participant: DEFLO }
            exp_annotations:
              summary: DEFLO has lost EUR 10M today, and has no limit on margin or loss.
              runbook: docs/monitoring.md#losswithoutlimit
      - { alertname: MarginOrLossNearLimit, eval_time: 11m }
      - { alertname: LossWithoutLimit, eval_time: 11m }

  - name: an input and a statement are missing all day, which opens at 70m and closes at 90m
    interval: 1m
    input_series:
      - { series: 'gateway_until_open_seconds{job="g"}', values: 4200-60x95 }
      - { series: 'gateway_until_close_seconds{job="g"}', values: 5400-60x95 }
      - series: 'gateway_margin_participants{job="g",clearing_member="CLRFR",state="input_missing"}'
        values: 2x95
      - series: 'gateway_margin_participants{job="g",clearing_member="CLRLO",state="no_statement",shard="0"}'
        values: 1x95
      - series: 'gateway_margin_participants{job="g",clearing_member="CLRLO",state="no_statement",shard="1"}'
        values: 1x95
    alert_rule_test:
      - { alertname: MarginInputMissing, eval_time: 15m }
      - alertname: MarginInputMissing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: g, clearing_member: CLRFR }
            exp_annotations:
              summary: "Participants of CLRFR whose margin lacks an input: 2."
              runbook: docs/monitoring.md#margininputmissing
      - { alertname: StatementMissing, eval_time: 74m }
      - alertname: StatementMissing
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, job: g, clearing_member: CLRLO }
            exp_annotations:
              summary: "Participants of CLRLO under a limit on positions, without today's statement: 1."
              runbook: docs/monitoring.md#statementmissing
      - { alertname: MarginInputMissing, eval_time: 91m }
      - { alertname: StatementMissing, eval_time: 91m }

  # On a closed day the gateway gives no times of open and close.
  - name: all goes wrong on a Saturday, everything is stopped on Sunday, and Monday comes
    interval: 1m
    input_series:
      - { series: 'gateway_shards{job="g"}', values: _x2760 1x1440 stale }
      - { series: 'gateway_lag_records{job="g"}', values: _x2760 9x1440 stale }
      - { series: 'gateway_batch_records_sum{job="g"}', values: _x2760 0x1440 stale }
      - { series: 'gateway_undelivered_total{job="g"}', values: _x2760 0+1x1440 stale }
      - { series: 'gateway_market_data_age_seconds{job="g"}', values: _x2760 7200+60x1440 stale }
      - series: 'gateway_products_without_reference{job="g",missing="settlement"}'
        values: _x2760 3x1440 stale
      - series: 'gateway_decisions_total{job="g",status="rejected"}'
        values: _x2760 0+100x1440 stale
      - series: 'gateway_limit_usage_ratio{job="g",clearing_member="CLRFR"}'
        values: _x2760 1x1440 stale
      - { series: 'gateway_participant_usage_ratio{job="g"}', values: _x2760 1x1440 stale }
      - series: 'gateway_margin_participants{job="g",state="no_statement"}'
        values: _x2760 1x1440 stale
    promql_expr_test:
      # Friday 22:00 to Sunday 21:59 UTC.
      - { expr: "last_over_time(ALERTS[47h59m])", eval_time: 93h59m }
      - expr: ALERTS
        eval_time: 94h1m
        exp_samples:
          - labels: ALERTS{alertname="GatewayDown",alertstate="firing",severity="critical"}
            value: 1
