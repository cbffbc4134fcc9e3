"""MQTT: switch positions in, decisions out."""

from regrade.links.mqtt.link import MqttLink

__all__ = ["MqttLink"]
