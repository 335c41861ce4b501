"""Flight computers that cannot speak the wire: an FMU, or a device on a serial line."""
