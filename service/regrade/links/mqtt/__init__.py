"""MQTT: switch positions, levels and plans in; decisions and advice out."""

from regrade.links.mqtt.link import MqttLink

__all__ = ["MqttLink"]
