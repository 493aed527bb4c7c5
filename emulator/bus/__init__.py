"""How messages travel between processes: their types, their encoding and the MQTT transport."""
