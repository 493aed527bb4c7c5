"""How the launcher and its workers coordinate a real-time run over MQTT.

The launcher is the process that the user started. A worker is a process that emulates some of the nodes. Read `states`
and `messages` first. `worker` is one side, with `handshake`, `reporter` and `broker_watch`. `coordinator` is the
launcher's side, with `membership`, `incidents`, `watchdog`, `distances`, `live_events` and `collector`.
"""
