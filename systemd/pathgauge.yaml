# The pathgauge agent. After a change, run: systemctl reload pathgauge
# Every key is described in docs/configuration.md (/usr/share/doc/pathgauge in the Debian package).

# /metrics, the API and the status page. Use ":10374" to let a Prometheus on another host scrape it.
metrics:
  listen: 127.0.0.1:10374

# Answers other hosts on UDP ports 6374 to 6378. Remove the section to answer nobody.
responder:
  # Without this list: loopback, private, link-local and directly connected addresses.
  # allow: [192.0.2.0/24, 2001:db8::/32]

# What holds for every session that does not say otherwise.
defaults:
  interval: 1s
  timeout: 2s

# The paths to measure. Each target runs a responder.
sessions:
  # - name: to-frankfurt
  #   target: 192.0.2.2
  #   labels: { circuit: c-17 }

# A session to each host of an inventory in Prometheus' file_sd format. This host skips itself.
target_lists:
  # - files: [/etc/pathgauge/targets/*.json]
