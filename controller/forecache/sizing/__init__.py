"""Answers "how much cache, and where?" for a network and a log."""
