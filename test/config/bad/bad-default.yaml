# :3: defaults.interval: expected a duration from 100us to 1h
defaults:
  interval: soon
sessions:
  - target: 192.0.2.2
