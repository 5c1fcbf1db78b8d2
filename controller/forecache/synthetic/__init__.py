"""Seeded synthetic inputs: `generators` makes networks, and `workloads` traces and demand."""
