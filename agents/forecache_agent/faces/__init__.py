"""Faces, which are NDN's name for the channels on which a router sends and receives packets.

Start with `face`, which is all that the forwarder sees. The other modules fall into two groups:

- Sockets. `stream` puts faces on Unix and TCP connections, and `udp` puts them on a UDP socket.
  `listeners` opens those sockets. `congestion` marks packets when a send queue stays long.
- Links, which are the faces between two Forecache agents. `neighbours` keeps the links that the
  controller asks for, and `link` is one of them. `liveness` detects a link's failure, `budget`
  keeps its traffic under a switch's meter, and `lookups` resolves neighbours' host names.
"""
