"""The NDN router's store on disk, which keeps pinned objects across restarts.

`database` is the SQLite file and the thread that writes to it, and `attach` opens it for a router.
How packets are encoded and found again is in `tables.disk_pins`.
"""
