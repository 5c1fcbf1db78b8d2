"""Joint placement and routing as one optimisation problem, and the tools to solve it.

Start with `problem`, which states it as arrays. docs/explanation/optimisation.md has its equations.
`paths` and `queueing` give its costs, and `priced` adds dual prices for queues and links.
`local_search` and `knapsack` improve a placement. `routing` and `linear_program` find the best
routing for one, and `flows` turns that into a plan. The planners that use these are in
`forecache.planners`.
"""
