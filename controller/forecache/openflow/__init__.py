"""The OpenFlow 1.3 application: paths between agents, link state, port counters and meters."""
