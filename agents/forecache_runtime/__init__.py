"""Services of the operating system that both the agents and the controller use.

It is installed with the agent, so it must not import NumPy or any other large library.

- `plugins` loads users' classes, and `renewal` reloads certificates.
- `sockets` binds addresses, and `threads` runs blocking calls.
- `lifetime` and `systemd` handle a service's start and stop.
- `open_files` raises the limit on file descriptors, and `platform` checks for Linux.
"""
