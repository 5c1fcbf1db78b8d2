"""The Forecache router: a light NDN forwarder that a controller can direct.

Its parts lie as NFD's do: `wire`, `faces`, `tables`, `forwarding` and `management`. To those it
adds `policies`, `counting` and `directed`. Start with `agent`, which puts them together. `control`
speaks to the controller for a router of any kind, and `nginx` is the other kind.
"""
