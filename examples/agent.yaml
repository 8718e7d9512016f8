# One file for every host of a full mesh. Check it with: pathgauge check-config agent.yaml

metrics:
  listen: ':10374'

responder:
  allow: [192.0.2.0/24, 198.51.100.0/24]

defaults:
  interval: 1s

# Sessions to every other host of the inventory: one in the default class, and one in the voice class.
target_lists:
  - files: [hosts.json]
    labels: { class: default }
  - files: [hosts.json]
    name_prefix: voice-
    labels: { class: voice }
    dscp: ef
    size: 172
    interval: 200ms

# What Prometheus may ask for at /probe.
probe:
  allow: [192.0.2.0/24, 198.51.100.0/24]
  modules:
    voice: { dscp: ef, size: 172, count: 25, interval: 20ms }
