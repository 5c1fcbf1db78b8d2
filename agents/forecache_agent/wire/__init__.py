"""NDN's wire formats, decoded only as far as a router needs.

`packets` reads and writes Interests and Data. `link_protocol` handles NDNLPv2, the frame that
carries a packet over one hop. `authentication` signs the datagrams between agents. The TLV encoding
and names are in `forecache_proto`.
"""
