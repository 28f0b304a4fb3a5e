"""`commtopo run`: one exported agent, between a plant's OPC UA server and an MQTT broker."""
