"""Files that other tools write and read: Horizons, CCSDS, SPK, STK and CSV."""
