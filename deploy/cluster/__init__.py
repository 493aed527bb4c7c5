"""How the launcher and its workers coordinate a real-time run over MQTT."""
