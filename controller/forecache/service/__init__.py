"""The live controller, which adds a clock, sockets and saved state to the control loop.

Time is divided into slots. At the end of each slot, the controller collects a report from the agent
of every node, makes a plan, and sends each agent a directive with what has changed for it. A plan
says which objects each router pins (fetches and keeps), and where it steers requests. It also has a
reaction: the policies by which the rest of each cache, its reactive part, keeps passing objects.
A reaction may also hash each name to one cache, its home, by way of which its requests then go.
Apart from plans, an agent gets its wiring: its neighbours, and its next hop to each destination.

Start with `controller`, which drives that cycle. The other modules fall into five groups:

- Planning. `timing` says when slots end, `planning` runs the control loop in a thread, and
  `state_file` saves what the loop has learnt.
- Agents. `session` tracks one agent and `fleet` tracks all of them. `roll_outs` queues the plans,
  `partwise` copes with an agent that rejects a directive, `links` says which links work, and
  `link_delays` says how long they take.
- Operators. `commands` has their commands, which `command_book` saves. `amendments` applies them
  to each plan, while `purging` and `pin_upkeep` see them through, with `lookups` to the agents.
- Sockets. `server` listens, `rpc` serves the agents, and `operator_rpc` the operators. `callers`
  says who is calling, and `certificates` follows TLS renewals.
- Monitoring. `web` serves the `metrics` and the `status` page, which lists the current `problems`.
  `summaries` works out each slot's figures, and `recording` writes them to a file.
"""
