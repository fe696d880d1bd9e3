"""Files that other tools write and read: Horizons tables and CCSDS messages."""
