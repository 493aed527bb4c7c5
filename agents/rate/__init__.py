"""Rate control, in the manner of ATM's available bit rate (ABR) service."""
