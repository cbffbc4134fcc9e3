from tests.support.brokers import broker_port

__all__ = ["broker_port"]
