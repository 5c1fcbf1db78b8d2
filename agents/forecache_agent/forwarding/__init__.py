"""What happens to a packet. None of it does I/O.

Start with `forwarder`, which has NFD's pipelines. `strategies` picks next hops, `steering` sends a
request toward another cache, `reactive_caching` decides whether passing Data is kept, and
`fast_path` serves plain hits without the pipelines.
"""
