"""The control protocol, and the other definitions that the controller and its agents share.

Start with `v1/control.proto`, which defines the messages. `limits` bounds their contents. `pacing`
sends a large message in parts, and `parts` joins them again.

`addresses`, `channels`, `tls` and `validity` are for making connections. `tlv` and `names` have
NDN's encodings, `urls` and `origin_rules` describe HTTP content, and `units` parses cache sizes.
"""
