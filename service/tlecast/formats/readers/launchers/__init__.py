"""Launchers' separation reports."""
