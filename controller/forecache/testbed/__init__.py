"""Starts a whole deployment, and replays a trace through it as real NDN packets."""
