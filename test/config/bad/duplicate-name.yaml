# :4: sessions[1].name: another session is already named a
sessions:
  - { name: a, target: 192.0.2.2 }
  - { name: a, target: 192.0.2.3 }
