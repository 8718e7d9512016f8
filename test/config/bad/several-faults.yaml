# :4: log.level: expected one of
# :5: responder.allow: expected
# :6: sessions[0].dscp: expected a DSCP
log: { level: loud }
responder: { allow: [192.0.2.0/33] }
sessions: [{ target: 192.0.2.2, dscp: 64 }]
