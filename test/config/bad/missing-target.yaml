# :3: sessions[0].target: expected a host name
sessions:
  - name: nowhere
