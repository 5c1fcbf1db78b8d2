"""Turning a file into text.

`compression` and `archives` unpack a file, and `decoding` finds its encoding. `plain_yaml` and
`plain_json` parse those languages within limits on size and depth.
"""
