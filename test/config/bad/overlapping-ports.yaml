# collector.port: its five ports overlap those of responder.port
responder: {}
collector: {}
