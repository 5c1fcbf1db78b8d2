"""Forecache plans what every router in a network caches, and where each request goes."""
