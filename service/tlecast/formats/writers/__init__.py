"""Writers of TLEs, ephemerides and pointing tables."""
