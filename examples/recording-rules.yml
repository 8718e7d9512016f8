# Each rule keeps all the labels of a session, yours included.
groups:
  - name: pathgauge-recording
    rules:
      # A probe is counted as sent once it is answered or times out, so probes in flight never look like loss.
      - record: session:pathgauge_loss:ratio_rate5m
        expr: rate(pathgauge_probes_timed_out_total[5m]) / rate(pathgauge_probes_sent_total[5m])

      # The same probes by direction, as a share of all probes sent. It lags during an outage: only a response can
      # say where a probe was lost.
      - record: session_direction:pathgauge_loss:ratio_rate5m
        expr: rate(pathgauge_probes_lost_total[5m]) / ignoring (direction) group_left rate(pathgauge_probes_sent_total[5m])

      - record: session:pathgauge_two_way_delay_seconds:mean5m
        expr: rate(pathgauge_two_way_delay_seconds_sum[5m]) / rate(pathgauge_two_way_delay_seconds_count[5m])

      # This is only as fine as metrics.buckets. The mean is exact.
      - record: session:pathgauge_two_way_delay_seconds:p99_5m
        expr: histogram_quantile(0.99, rate(pathgauge_two_way_delay_seconds_bucket[5m]))
