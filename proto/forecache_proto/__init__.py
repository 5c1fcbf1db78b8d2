"""What the controller and its agents must agree on.

Start with `v1/control.proto`. `parts` splits its large messages, and `limits` bounds them.
`channels`, `tls` and `addresses` say how to connect. `tlv` and `names` are NDN's encodings, and
`units` has sizes and capacities.
"""
