# :2: responder.key_file: cannot read
responder: { key_file: absent }
