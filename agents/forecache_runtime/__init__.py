"""What any Forecache process needs of its host, be it an agent or the controller.

`plugins` loads users' classes, `sockets` binds addresses, `lifetime` says when to stop, and
`open_files` raises that limit. It lies beside the agent because it must be as light.
"""
