# :2: sessions: expected a list
sessions:
  target: 192.0.2.2
