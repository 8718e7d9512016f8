# :3: sessions[0].intervall: unknown key; did you mean interval?
sessions:
  - intervall: 1s
    target: 192.0.2.2
