"""The MQTT broker that a run starts for itself."""
