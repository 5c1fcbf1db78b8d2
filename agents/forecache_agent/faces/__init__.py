"""Faces: the ways by which packets come and go.

Start with `face`, which is all that the forwarder sees. `stream` and `udp` put faces on sockets,
`listeners` opens those sockets, `neighbours` keeps the links that the controller asks for, and
`congestion` marks packets when a face's queue stays long.
"""
