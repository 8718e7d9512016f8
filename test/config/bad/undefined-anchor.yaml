# :2: there is no anchor &voice
defaults: *voice
