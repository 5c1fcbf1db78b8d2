"""The problem of placing objects in caches and routing requests to them, and tools to solve it.

The planners in `forecache.planners` are built from these parts. Start with `problem`, which states
the problem as arrays and defines the terms. docs/explanation/optimisation.md has its equations.

- `paths` and `queueing` compute the costs of paths and of congested origins.
- `priced` replaces the limits of queues and links with prices, which makes every cost a constant.
- `local_search` improves a placement, with the help of `knapsack`.
- `routing` finds the best routing for a placement, if necessary with `linear_program`.
- `flows` turns a placement and its routing into a `Plan`.
"""
