"""Bytes to lines, lines to cells, and cells to numbers, dates and headings."""
