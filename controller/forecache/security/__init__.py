"""Mutual TLS: `authority` issues certificates, and `identities` says whose one is."""
