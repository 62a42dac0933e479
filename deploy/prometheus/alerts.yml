# Each alert has an entry in docs/monitoring.md, and tests in alerts_test.yml.
groups:
  - name: gateway
    rules:
      # Present from Monday to Friday (in UTC+2), and on a weekend day that the operator has opened.
      - record: gateway:working_day
        expr: |
          group((day_of_week(vector(time() + 2 * 3600)) > 0 < 6) or gateway_until_close_seconds)

      - alert: GatewayDown
        expr: absent(gateway_shards) and on () gateway:working_day
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No gateway process reports metrics.
          runbook: docs/monitoring.md#gatewaydown

      - alert: ShardWithoutOwner
        expr: |
          max by (job) (gateway_shards)
            - (
              sum by (job) (max by (job, shard) (gateway_shard_active))
              or max by (job) (0 * gateway_shards)
            ) > 0
          and on () gateway:working_day
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Shards that no process is deciding: {{ $value }}."
          runbook: docs/monitoring.md#shardwithoutowner

      # Records, not decisions: a backlog of market data is applied without any decision.
      - alert: NoDecisionsWhileLagging
        expr: |
          gateway_lag_records > 0
          and rate(gateway_batch_records_sum[1m]) == 0
          and on () gateway:working_day
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Shard {{ $labels.shard }} has input waiting, and commits none of it.
          runbook: docs/monitoring.md#nodecisionswhilelagging

      - alert: OutputsUndelivered
        expr: |
          sum by (job) (increase(gateway_undelivered_total[15m])) > 0
          and on () gateway:working_day
        labels: { severity: critical }
        annotations:
          summary: Outputs went to the undelivered topic.
          runbook: docs/monitoring.md#outputsundelivered

      - alert: TransactionLeftOpen
        expr: |
          max by (job, topic) (gateway_open_transaction_seconds) > 10
          and on () gateway:working_day
        labels: { severity: critical }
        annotations:
          summary: Records wait behind an open transaction on {{ $labels.topic }}.
          runbook: docs/monitoring.md#transactionleftopen

      - alert: InputWithoutLeader
        expr: max by (job, topic) (gateway_input_without_leader) > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The input topic {{ $labels.topic }} has no leader.
          runbook: docs/monitoring.md#inputwithoutleader

      - alert: RecordSetAside
        expr: time() - max by (job, shard) (gateway_record_set_aside_timestamp_seconds) < 3600
        labels: { severity: critical }
        annotations:
          summary: Shard {{ $labels.shard }} has refused a record that ended the process.
          runbook: docs/monitoring.md#recordsetaside

      - alert: UnsafeTopicSetting
        expr: max by (job) (gateway_unsafe_topic_settings) > 0
        labels: { severity: critical }
        annotations:
          summary: Retention or compaction can delete the gateway's state or journal.
          runbook: docs/monitoring.md#unsafetopicsetting

      # Off-book entry can stay open after the order book has closed, so the end is left out.
      - alert: StaleMarketData
        expr: |
          (
            min by (job) (gateway_until_open_seconds) <= 0
            and max by (job) (gateway_until_close_seconds) > 30 * 60
          )
          unless min by (job) (gateway_market_data_age_seconds) < 120
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The market is open, and the feed is silent.
          runbook: docs/monitoring.md#stalemarketdata

      - alert: PriceHeld
        expr: sum by (job) (gateway_held_prices) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Prices that the feed's guard holds: {{ $value }}."
          runbook: docs/monitoring.md#priceheld

      - alert: NoSettlementBeforeOpen
        expr: |
          sum by (job) (gateway_products_without_reference{missing="settlement"}) > 0
          and min by (job) (gateway_until_open_seconds) < 3600
          and max by (job) (gateway_until_close_seconds) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Futures without the previous day's settlement: {{ $value }}."
          runbook: docs/monitoring.md#nosettlementbeforeopen

      - alert: RejectionSpike
        expr: |
          sum by (job) (increase(gateway_decisions_total{status="rejected"}[5m]))
            / sum by (job) (increase(gateway_decisions_total[5m])) > 0.25
          and sum by (job) (increase(gateway_decisions_total{status="rejected"}[5m])) > 50
          and on () gateway:working_day
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of decisions are rejections."
          runbook: docs/monitoring.md#rejectionspike

      - alert: LimitNearlyUsed
        expr: |
          max by (job, clearing_member) (gateway_limit_usage_ratio) >= 0.9
          and on (job) max by (job) (gateway_until_close_seconds) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: >-
            A participant of {{ $labels.clearing_member }} has used
            {{ $value | humanizePercentage }} of a limit.
          runbook: docs/monitoring.md#limitnearlyused

      - alert: MarginOrLossNearLimit
        expr: |
          max by (job, clearing_member, participant, figure) (gateway_participant_usage_ratio) >= 0.9
          and on (job) max by (job) (gateway_until_close_seconds) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.participant }} has used {{ $value | humanizePercentage }} of its
            {{ $labels.figure }}.
          runbook: docs/monitoring.md#marginorlossnearlimit

      # The result of a firm without a limit is in euros. Set the amount to suit your firms.
      - alert: LossWithoutLimit
        expr: |
          -sum by (job, clearing_member, participant) (gateway_participant_result{limited="no"}) >= 10e6
          and on (job) max by (job) (gateway_until_close_seconds) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.participant }} has lost EUR {{ $value | humanize }} today, and has no limit
            on margin or loss.
          runbook: docs/monitoring.md#losswithoutlimit

      - alert: MarginInputMissing
        expr: |
          max by (job, clearing_member) (gateway_margin_participants{state="input_missing"}) > 0
          and on (job) min by (job) (gateway_until_open_seconds) < 3600
          and on (job) max by (job) (gateway_until_close_seconds) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            Participants of {{ $labels.clearing_member }} whose margin lacks an input: {{ $value }}.
          runbook: docs/monitoring.md#margininputmissing

      - alert: StatementMissing
        expr: |
          max by (job, clearing_member) (gateway_margin_participants{state="no_statement"}) > 0
          and on (job) min by (job) (gateway_until_open_seconds) <= 0
          and on (job) max by (job) (gateway_until_close_seconds) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            Participants of {{ $labels.clearing_member }} under a limit on positions, without
            today's statement: {{ $value }}.
          runbook: docs/monitoring.md#statementmissing
