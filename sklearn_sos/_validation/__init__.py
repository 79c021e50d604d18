"""Checks of parameters and data, and the messages that explain them."""
