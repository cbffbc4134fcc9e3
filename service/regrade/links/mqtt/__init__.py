"""MQTT: switch positions and levels in, decisions out."""

from regrade.links.mqtt.link import MqttLink

__all__ = ["MqttLink"]
