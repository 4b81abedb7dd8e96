"""Unbounded inputs and outputs: Kafka topics and watched folders."""
