"""Readers that turn sensor files into messages."""
