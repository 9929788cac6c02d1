# promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 30s

tests:
  - name: only our own targets count as down
    interval: 1m
    input_series:
      - {series: 'up{job="vouch-mirror", instance="a"}', values: 1 0x5}
      - {series: 'up{job="other", instance="b"}', values: 0x6}
    alert_rule_test:
      - {eval_time: 1m, alertname: VouchTargetDown}
      - eval_time: 3m
        alertname: VouchTargetDown
        exp_alerts:
          - exp_labels: {severity: warning, job: vouch-mirror, instance: a}
            exp_annotations: {summary: "a cannot be scraped"}

  - name: a ready standby does not make up for a stalled leader
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_leading{dictionary="main", instance="a"}', values: 1x9}
      - {series: 'vouch_publisher_ready{dictionary="main", instance="a"}', values: 1 1 0x7}
      - {series: 'vouch_publisher_leading{dictionary="main", instance="b"}', values: 0x9}
      - {series: 'vouch_publisher_ready{dictionary="main", instance="b"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: VouchNoLeader}
      - eval_time: 3m
        alertname: VouchNoLeader
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main}
            exp_annotations: {summary: "No publisher is storing epochs of main"}
      - {eval_time: 3m, alertname: VouchPublisherUnready}
      - eval_time: 5m
        alertname: VouchPublisherUnready
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, instance: a}
            exp_annotations: {summary: "The publisher at a is held up"}
      - {eval_time: 5m, alertname: VouchTwoLeaders}

  - name: processes that have vanished are missed
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_leading{dictionary="main", instance="a"}', values: 1 1 stale}
      - {series: 'vouch_publisher_ready{dictionary="main", instance="a"}', values: 1 1 stale}
      - {series: 'vouch_mirror_ready{dictionary="main", mirror="m1"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: VouchNoMirrorReady}
      - eval_time: 20m
        alertname: VouchNoLeader
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main}
            exp_annotations: {summary: "No publisher is storing epochs of main"}
      - eval_time: 20m
        alertname: VouchNoMirrorReady
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main}
            exp_annotations: {summary: "No mirror of main is ready"}

  - name: two leaders must last
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_leading{dictionary="main", instance="a"}', values: 1x5}
      - {series: 'vouch_publisher_leading{dictionary="main", instance="b"}', values: 0 1x4}
    alert_rule_test:
      - {eval_time: 1m, alertname: VouchTwoLeaders}
      - eval_time: 3m
        alertname: VouchTwoLeaders
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main}
            exp_annotations: {summary: "More than one publisher thinks that it leads main"}

  - name: a new term is a takeover, and a new standby is not
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_term{dictionary="main", instance="a"}', values: 0 7 7 7 9 9}
    alert_rule_test:
      - {eval_time: 3m, alertname: VouchTakeover}
      - eval_time: 5m
        alertname: VouchTakeover
        exp_alerts:
          - exp_labels: {severity: info, dictionary: main}
            exp_annotations: {summary: "main is in a new term"}

  - name: one repair, junk message or mismatch is enough
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_repairs_total{dictionary="main", instance="a"}', values: 0 0 1x20}
      - {series: 'vouch_publisher_messages_skipped_total{dictionary="main", instance="a"}', values: 0 0 1x20}
      - {series: 'vouch_mirror_root_mismatches_total{dictionary="main", mirror="m1"}', values: 0 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: VouchStreamRepaired}
      - eval_time: 3m
        alertname: VouchStreamRepaired
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, instance: a}
            exp_annotations: {summary: "The broker lost epochs of main"}
      - {eval_time: 20m, alertname: VouchStreamRepaired}
      - {eval_time: 1m, alertname: VouchJunkInStream}
      - eval_time: 3m
        alertname: VouchJunkInStream
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, instance: a}
            exp_annotations: {summary: "Someone else appends to the stream of main"}
      - {eval_time: 1m, alertname: VouchRootMismatch}
      - eval_time: 3m
        alertname: VouchRootMismatch
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main, mirror: m1}
            exp_annotations: {summary: "Mirror m1 does not arrive at the signed root"}

  - name: snapshots and writes must keep failing
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_snapshot_failures_total{dictionary="main", instance="a"}', values: 0+30x10}
      - {series: 'vouch_publisher_snapshot_failures_total{dictionary="main", instance="b"}', values: 0 1x9}
      - {series: 'vouch_publisher_writes_total{dictionary="main", instance="a", outcome="stalled"}', values: 0+60x10}
      - {series: 'vouch_publisher_writes_total{dictionary="main", instance="a", outcome="conflict"}', values: 0+60x10}
      - {series: 'vouch_publisher_writes_total{dictionary="main", instance="a", outcome="refused"}', values: 0 1x9}
    alert_rule_test:
      - eval_time: 8m
        alertname: VouchSnapshotsFailing
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, instance: a}
            exp_annotations: {summary: "Snapshots of main cannot be stored"}
      - eval_time: 8m
        alertname: VouchWritesFailing
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, outcome: stalled}
            exp_annotations: {summary: "Writes to main are answered with stalled"}

  - name: an unready mirror is not reported as lagging too
    interval: 1m
    input_series:
      - {series: 'vouch_mirror_ready{dictionary="main", mirror="m1"}', values: 0x5}
      - {series: 'vouch_mirror_lag_seconds{dictionary="main", mirror="m1"}', values: 60x5}
      - {series: 'vouch_mirror_ready{dictionary="main", mirror="m2"}', values: 1x5}
      - {series: 'vouch_mirror_lag_seconds{dictionary="main", mirror="m2"}', values: 7x5}
      - {series: 'vouch_mirror_ready{dictionary="main", mirror="m3"}', values: 1x5}
      - {series: 'vouch_mirror_lag_seconds{dictionary="main", mirror="m3"}', values: 2x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: VouchNoMirrorReady}
      - eval_time: 3m
        alertname: VouchMirrorUnready
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, mirror: m1}
            exp_annotations: {summary: "Mirror m1 is not ready"}
      - eval_time: 3m
        alertname: VouchMirrorLagging
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, mirror: m2}
            exp_annotations: {summary: "The answers of mirror m2 are close to expiry"}

  - name: busy is a share of the queries
    interval: 1m
    input_series:
      - {series: 'vouch_mirror_queries_total{dictionary="main", mirror="m1", outcome="busy"}', values: 0+20x10}
      - {series: 'vouch_mirror_queries_total{dictionary="main", mirror="m1", outcome="answered"}', values: 0+1000x10}
      - {series: 'vouch_mirror_queries_total{dictionary="main", mirror="m2", outcome="busy"}', values: 0+20x10}
      - {series: 'vouch_mirror_queries_total{dictionary="main", mirror="m2", outcome="answered"}', values: 0+9000x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: VouchMirrorBusy
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main, mirror: m1}
            exp_annotations: {summary: "Mirror m1 turns away over 1% of its queries"}

  - name: left-out writes and a clock that has leapt alert until they are dealt with
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_left_out_files{dictionary="main", instance="a"}', values: 0 1x29 0}
      - {series: 'vouch_publisher_clock_paused{dictionary="main", instance="b"}', values: 0 1x29 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: VouchWritesLeftOut}
      - {eval_time: 0m, alertname: VouchClockLeapt}
      - eval_time: 30m
        alertname: VouchWritesLeftOut
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main, instance: a}
            exp_annotations: {summary: "A takeover of main left out writes, which a has kept"}
      - eval_time: 30m
        alertname: VouchClockLeapt
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main, instance: b}
            exp_annotations: {summary: "The publisher at b is paused, because its clock has leapt ahead"}
      - {eval_time: 31m, alertname: VouchWritesLeftOut}
      - {eval_time: 31m, alertname: VouchClockLeapt}

  - name: watchers that are turned away or served late
    interval: 1m
    input_series:
      - {series: 'vouch_mirror_watch_requests_total{mirror="m1", outcome="served"}', values: 0+1000x10}
      - {series: 'vouch_mirror_watch_requests_total{mirror="m1", outcome="unable"}', values: 0+20x10}
      - {series: 'vouch_mirror_watch_requests_total{mirror="m2", outcome="served"}', values: 0+1000x10}
      - {series: 'vouch_mirror_watch_requests_total{mirror="m2", outcome="busy"}', values: 0+5x10}
      - {series: 'vouch_mirror_push_delay_seconds_bucket{mirror="m1", le="0.512"}', values: 0+99x10}
      - {series: 'vouch_mirror_push_delay_seconds_bucket{mirror="m1", le="+Inf"}', values: 0+100x10}
      - {series: 'vouch_mirror_push_delay_seconds_bucket{mirror="m2", le="0.512"}', values: 0+10x10}
      - {series: 'vouch_mirror_push_delay_seconds_bucket{mirror="m2", le="+Inf"}', values: 0+100x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: VouchWatchersTurnedAway}
      - eval_time: 8m
        alertname: VouchWatchersTurnedAway
        exp_alerts:
          - exp_labels: {severity: warning, mirror: m1}
            exp_annotations: {summary: "Mirror m1 cannot push changes for over 1% of its watchers' requests"}
      - eval_time: 8m
        alertname: VouchPushesLate
        exp_alerts:
          - exp_labels: {severity: warning, mirror: m2}
            exp_annotations: {summary: "Mirror m2 pushes most changes over half a second after they are signed"}

  - name: a delegation warns before it expires, and a dictionary without a root never does
    interval: 1m
    input_series:
      - {series: 'vouch_publisher_delegation_renewal_due{dictionary="main", instance="a"}', values: 0 0 1x10}
      - {series: 'vouch_publisher_delegation_left_seconds{dictionary="main", instance="a"}', values: 600-60x12}
      - {series: 'vouch_mirror_delegation_renewal_due{dictionary="rootless", mirror="m1"}', values: 0x12}
      - {series: 'vouch_mirror_delegation_left_seconds{dictionary="rootless", mirror="m1"}', values: Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf}
    alert_rule_test:
      - {eval_time: 4m, alertname: VouchDelegationExpiring}
      - eval_time: 8m
        alertname: VouchDelegationExpiring
        exp_alerts:
          - exp_labels: {severity: warning, dictionary: main}
            exp_annotations: {summary: "The delegation of main is due for renewal"}
      - {eval_time: 9m, alertname: VouchDelegationExpired}
      - eval_time: 11m
        alertname: VouchDelegationExpired
        exp_alerts:
          - exp_labels: {severity: critical, dictionary: main}
            exp_annotations: {summary: "The delegation of main has expired, so readers refuse all answers"}

  - name: history that is not written, has a new gap, or is damaged
    interval: 1m
    input_series:
      - {series: 'vouch_mirror_history_recording{mirror="m1"}', values: 1 1 0x30}
      - {series: 'vouch_mirror_history_recording{mirror="m2"}', values: 1x32}
      - {series: 'vouch_mirror_history_gaps_total{mirror="m1"}', values: _ _ 1x30}
      - {series: 'vouch_mirror_history_gaps_total{mirror="m2"}', values: 0x32}
      - {series: 'vouch_mirror_history_damaged_reads_total{mirror="m2"}', values: 0x24 3x7}
    alert_rule_test:
      - {eval_time: 2m, alertname: VouchHistoryNotRecording}
      - eval_time: 4m
        alertname: VouchHistoryNotRecording
        exp_alerts:
          - exp_labels: {severity: warning, mirror: m1}
            exp_annotations: {summary: "Mirror m1 cannot write its history"}
      - eval_time: 4m
        alertname: VouchHistoryLost
        exp_alerts:
          - exp_labels: {severity: warning, mirror: m1}
            exp_annotations: {summary: "The history of mirror m1 has a new gap, or is damaged"}
      - {eval_time: 20m, alertname: VouchHistoryLost}
      - eval_time: 28m
        alertname: VouchHistoryLost
        exp_alerts:
          - exp_labels: {severity: warning, mirror: m2}
            exp_annotations: {summary: "The history of mirror m2 has a new gap, or is damaged"}
