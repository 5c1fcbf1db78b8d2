"""NDN's wire formats, read only as far as a router needs.

`packets` has Interest and Data. `link_protocol` has NDNLPv2, the frame round them, with the fields
that agents add between themselves. TLV and names are in `forecache_proto`.
"""
