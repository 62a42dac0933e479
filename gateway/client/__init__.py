"""The async client for firms, risk desks and the operator. docs/python.md describes it."""

from gateway.client.client import Client
from gateway.client.keys import Key
from gateway.client.requests import OutcomeUnknown
from gateway.errors import GatewayError
from gateway.kafka.connection import Connection
from gateway.kafka.security import Security
from gateway.kafka.topics import Topics
from gateway.messages.control import Limit, Line, Positions, Release, Stop, TradeOverride
from gateway.messages.operator import CorporateAction
from gateway.messages.outputs import Decision, IntervalUpdate
from gateway.messages.scalars import Price
from gateway.messages.scalars import parse_price as price
from gateway.messages.trading import Side, Trade

__all__ = [
    "Client",
    "Connection",
    "CorporateAction",
    "Decision",
    "GatewayError",
    "IntervalUpdate",
    "Key",
    "Limit",
    "Line",
    "OutcomeUnknown",
    "Positions",
    "Price",
    "Release",
    "Security",
    "Side",
    "Stop",
    "Topics",
    "Trade",
    "TradeOverride",
    "price",
]
