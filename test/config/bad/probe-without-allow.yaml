# :2: probe.allow: expected a list
probe: { max_concurrent: 2 }
