"""The operators' commands, as a running controller carries them out.

Each command is a function that takes the controller and a request from control.proto, and returns
the reply. It raises InputError to refuse, and has then changed nothing. `operator_rpc`
checks who is calling, and logs the command.

- `overview` gives the status, and `where` explains one object.
- `pins`, `purge`, `drain` and `strategy` change what the network does.
"""
