"""The Forecache router: a light NDN forwarder that a controller can direct.

Its parts lie as NFD's do: `wire`, `faces`, `tables`, `forwarding` and `management`. To those it
adds `policies`, `counting` and `control`. Start with `agent`, which puts them together.
"""
