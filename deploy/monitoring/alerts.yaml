# docs/operations.md says what to do about each alert. The thresholds suit the
# default --valid-for of 10 s. Scrape jobs must have names that start with "vouch".
groups:
  - name: vouch
    rules:
      - alert: VouchTargetDown
        expr: up{job=~"vouch.*"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      # A process that is down has no series, so these two look back for dictionaries.
      - alert: VouchNoLeader
        expr: >
          group by (dictionary) (last_over_time(vouch_publisher_leading[1d]))
          unless on (dictionary) (vouch_publisher_leading == 1 and vouch_publisher_ready == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No publisher is storing epochs of {{ $labels.dictionary }}"

      - alert: VouchNoMirrorReady
        expr: >
          group by (dictionary) (last_over_time(vouch_mirror_ready[1d]))
          unless on (dictionary) vouch_mirror_ready == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No mirror of {{ $labels.dictionary }} is ready"

      - alert: VouchTwoLeaders
        expr: sum by (dictionary) (vouch_publisher_leading) > 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "More than one publisher thinks that it leads {{ $labels.dictionary }}"

      - alert: VouchTakeover
        expr: max by (dictionary) (changes((vouch_publisher_term > 0)[15m:15s])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.dictionary }} is in a new term"

      - alert: VouchWritesLeftOut
        expr: vouch_publisher_left_out_files > 0
        labels: {severity: critical}
        annotations:
          summary: "A takeover of {{ $labels.dictionary }} left out writes, which {{ $labels.instance }} has kept"

      - alert: VouchClockLeapt
        expr: vouch_publisher_clock_paused == 1
        labels: {severity: critical}
        annotations:
          summary: "The publisher at {{ $labels.instance }} is paused, because its clock has leapt ahead"

      - alert: VouchPublisherUnready
        expr: vouch_publisher_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The publisher at {{ $labels.instance }} is held up"

      - alert: VouchStreamRepaired
        expr: increase(vouch_publisher_repairs_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The broker lost epochs of {{ $labels.dictionary }}"

      - alert: VouchSnapshotsFailing
        expr: increase(vouch_publisher_snapshot_failures_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Snapshots of {{ $labels.dictionary }} cannot be stored"

      - alert: VouchWritesFailing
        expr: sum by (dictionary, outcome) (rate(vouch_publisher_writes_total{outcome=~"refused|busy|stalled"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Writes to {{ $labels.dictionary }} are answered with {{ $labels.outcome }}"

      - alert: VouchJunkInStream
        expr: increase(vouch_publisher_messages_skipped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Someone else appends to the stream of {{ $labels.dictionary }}"

      - alert: VouchMirrorUnready
        expr: vouch_mirror_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} is not ready"

      - alert: VouchMirrorLagging
        expr: vouch_mirror_lag_seconds > 5 and vouch_mirror_ready == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The answers of mirror {{ $labels.mirror }} are close to expiry"

      - alert: VouchRootMismatch
        expr: increase(vouch_mirror_root_mismatches_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Mirror {{ $labels.mirror }} does not arrive at the signed root"

      - alert: VouchMirrorBusy
        expr: >
          sum without (outcome) (rate(vouch_mirror_queries_total{outcome="busy"}[2m]))
          / sum without (outcome) (rate(vouch_mirror_queries_total[2m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} turns away over 1% of its queries"

      - alert: VouchWatchersTurnedAway
        expr: >
          sum without (outcome) (rate(vouch_mirror_watch_requests_total{outcome=~"busy|unable"}[2m]))
          / sum without (outcome) (rate(vouch_mirror_watch_requests_total[2m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} cannot push changes for over 1% of its watchers' requests"

      - alert: VouchPushesLate
        expr: histogram_quantile(0.5, rate(vouch_mirror_push_delay_seconds_bucket[2m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} pushes most changes over half a second after they are signed"

      - alert: VouchHistoryNotRecording
        expr: vouch_mirror_history_recording == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} cannot write its history"

      - alert: VouchHistoryLost
        # A gap is often counted just after a restart, before any scrape has seen the counter at 0.
        expr: >
          vouch_mirror_history_gaps_total > 0 unless vouch_mirror_history_gaps_total == vouch_mirror_history_gaps_total offset 15m
          or increase(vouch_mirror_history_damaged_reads_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The history of mirror {{ $labels.mirror }} has a new gap, or is damaged"

  - name: vouch-root
    rules:
      - alert: VouchDelegationExpiring
        expr: >
          max by (dictionary) (vouch_publisher_delegation_renewal_due == 1 or vouch_mirror_delegation_renewal_due == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The delegation of {{ $labels.dictionary }} is due for renewal"

      - alert: VouchDelegationExpired
        expr: >
          min by (dictionary) (vouch_publisher_delegation_left_seconds <= 0 or vouch_mirror_delegation_left_seconds <= 0)
        labels: {severity: critical}
        annotations:
          summary: "The delegation of {{ $labels.dictionary }} has expired, so readers refuse all answers"
