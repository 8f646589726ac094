"""Readers of files of states, tables and TLEs."""
