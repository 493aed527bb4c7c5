"""The scenario and the controller that `netloop new` copies into a user's folder."""
