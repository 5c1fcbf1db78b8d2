"""Readers and writers of network files.

A network is read in three steps, which `load` runs. First `recognition` finds the file's format.
That format's parser then returns a `Topology`, which lists the nodes and links just as the file
states them. Last, `roles` turns the topology into a `Network`, by adding the users, caches and
origins that the file leaves out.
"""
