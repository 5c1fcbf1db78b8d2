"""Certificates and keys.

`authority` issues the certificates for mutual TLS, and `identities` reads whose a certificate is.
`link_keys` derives the keys with which neighbouring agents sign their packets.
"""
