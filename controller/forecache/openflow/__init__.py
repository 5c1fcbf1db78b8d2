"""The OpenFlow 1.3 application: paths between agents, link state, port counters and meters.

Each router of the network has a switch, to which its agent is attached. Agents route requests
themselves, so the switches only carry UDP between neighbouring agents. They also go round a link
that fails, and limit the rate of steered traffic: the replies to requests that a plan has sent to
another cache instead of the origin.

Start with `rules`, which computes the flows, groups and meters that each switch should hold. `app`
keeps every connected switch in that state, and `adapter` speaks the protocol to one switch.
`layout` has the switches' ids and port numbers, and `cabling` checks those against the real cables.
"""
