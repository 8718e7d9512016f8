# :4: sessions[0].labels.le: pathgauge uses this label itself
sessions:
  - target: 192.0.2.2
    labels: { le: x }
