"""Files of TLEs and OMMs."""
